/** Looks for what a route's snippets ask for and do not get, so that nothing is dropped without a word. */
import { literalLength } from '../../model/path.ts';
import { NEEDS_FILES } from '../../settings/snippets/flow.ts';
import { type Block, blocksIn } from '../../settings/snippets/snippet.ts';
import { quoted } from '../../settings/values.ts';
import { rateLimitActions } from '../actions/limits.ts';
import { whyUncached } from './caching.ts';
import { MAX_LIMIT_KEYS, limitGroups } from './checks.ts';
import { type Context, nearest, optionOf } from './contexts.ts';
import { kindOfPage, namedLocation } from './error-pages.ts';
import { isOverruled } from './fastcgi.ts';
import type { Findings } from './findings.ts';
import type { Program } from './program.ts';
import { authLocation } from './proxying.ts';
import { alwaysReturns, searchesAgain } from './script.ts';

const NOT_ON_STOCK = "needs Fairlead's own proxy, not stock HAProxy";

function isAsked(block: Block, { contexts, server }: Program): boolean {
  return contexts.some(
    ({ block: { options } }) =>
      options.authRequest && authLocation(server, options.authRequest.target)?.block === block,
  );
}

function reviewBlock({ block, kind }: Context, program: Program, findings: Findings): void {
  const { errorPages = [], substitutions = [], limits = [] } = block.lists;
  const { authRequest, noBody, internal } = block.options;
  const { gzip, verifiesServer } = block.options;
  if (gzip && kind === 'location') findings.leaveOut(gzip, 'gzip cannot differ between locations, so it is left out');
  if (
    verifiesServer &&
    kind === 'route' &&
    !program.route.settings.backendVerify &&
    !program.contexts.some((each) => each.inRoute && each.block.pass)
  ) {
    findings.close(
      block,
      verifiesServer,
      "the pods' certificates cannot be verified without a CA; use the annotation proxy-ssl-secret",
    );
  }
  if (noBody && !internal && !isAsked(block, program))
    findings.leaveOut(noBody, 'only an auth request goes without its body');
  for (const page of errorPages) {
    if (kindOfPage(page) === 'named' && !namedLocation(program.server, page))
      findings.leaveOut(page.place, 'there is no location of that name');
    else if (kindOfPage(page) !== 'url' && program.stock)
      findings.leaveOut(page.place, `such an error_page ${NOT_ON_STOCK}`);
  }
  for (const { zone, place } of limits) {
    if (!program.zones.has(zone))
      findings.leaveOut(place, `the ConfigMap's http-snippet has no usable zone ${quoted(zone)}`);
  }
  const source = authRequest && authLocation(program.server, authRequest.target);
  if (authRequest && (program.stock || !source || !source.block.pass)) {
    findings.close(
      undefined,
      authRequest.place,
      program.stock
        ? `auth_request ${NOT_ON_STOCK}`
        : 'no location of a server-snippet passes that path on; use the annotation auth-url',
    );
  }
  if (!program.stock) return;
  for (const { place } of substitutions) findings.leaveOut(place, `sub_filter ${NOT_ON_STOCK}`);
  for (const { place } of kind === 'if' || program.searchesItself
    ? []
    : block.script.flatMap((each) => searchesAgain(each, kind === 'server'))) {
    findings.close(
      undefined,
      place,
      `a rewrite after which the locations are searched again ${NOT_ON_STOCK}, unless the host has one rule, for /`,
    );
  }
}

/** The directives that depend on where they stand, or on what the route speaks. */
function reviewPlace(context: Context, program: Program, findings: Findings): void {
  const { block, kind, location } = context;
  const { clientTimeout, keepsUnderscores, keepsOddNames } = block.options;
  for (const { place } of limitGroups(program, context).slice(MAX_LIMIT_KEYS).flat())
    findings.leaveOut(place, `a request can be counted by at most ${MAX_LIMIT_KEYS} keys`);
  const root = optionOf(context, 'root');
  if (root && location && !block.pass && !alwaysReturns(block)) findings.close(block, root, NEEDS_FILES);
  const cache = (kind === 'route' || block.pass) && optionOf(context, 'cache');
  const why = cache && whyUncached(program, context, cache.zone);
  if (why) findings.leaveOut(cache.place, why);
  if (clientTimeout && program.stock)
    findings.leaveOut(clientTimeout.place, `a route's own client time-out ${NOT_ON_STOCK}`);
  const keeps = keepsOddNames || (!program.route.settings.underscoresInHeaders && keepsUnderscores);
  if (keeps && !program.hasNamedHost)
    findings.leaveOut(keeps, "it holds only for an Ingress's named hosts; use the ConfigMap's key of that name");
  for (const { name, place } of block.lists.fastcgiParams ?? []) {
    if (isOverruled(program, context, name))
      findings.leaveOut(
        place,
        `as in ingress-nginx, the usual ${name} comes later and wins; use fastcgi-params-configmap`,
      );
  }
}

const restricts = (block: Block): boolean =>
  blocksIn(block).some(
    ({ lists, script, options }) =>
      lists.addresses ?? options.authRequest ?? script.some((each) => each.do === 'return'),
  );

/** nginx lets these do nothing too, but their authors have rarely meant that. */
function reviewShadows(program: Program, findings: Findings): void {
  const { server, route, path, likeNginx } = program;
  const { allowList, denyList } = route.settings;
  for (const { match, body, place, title } of server.block.locations) {
    if (match.kind !== 'prefix' || !restricts(body)) continue;
    const underPattern =
      path.kind === 'regex' && !match.final && match.text.startsWith(path.text.slice(0, literalLength(path.text)));
    if (underPattern || (path.kind === 'prefix' && path.text !== '/' && path.text === match.text)) {
      const advice = underPattern ? 'write ^~ before its path' : 'put its directives into a configuration-snippet';
      findings.leaveOut(
        place,
        `as in nginx, the rule for ${quoted(program.writtenPath)} wins over ${quoted(title)}; ${advice}`,
      );
    }
  }
  const [limit] = nearest(route, 'limits');
  if (limit && rateLimitActions(route.settings, '').length > 0)
    findings.leaveOut(limit.place, "the Ingress's own limits are applied instead");
  if (!likeNginx) return;
  const [rule] = nearest(route, 'addresses');
  const inherited = route.block.lists.addresses === undefined;
  if (rule && (allowList ?? (inherited && denyList)) && !program.ownersDemands) {
    findings.leaveOut(
      rule.place,
      'as in nginx, allow and deny do not hold for a rule whose Ingress has its own list of addresses',
    );
  }
  const [header] = server.block.lists.proxyHeaders ?? [];
  if (header && !server.locations.some(({ block }) => block.pass)) {
    findings.leaveOut(
      header.place,
      "as in nginx, proxy_set_header here does not reach the Ingress's rules; move it to a configuration-snippet",
    );
  }
}

export function review(program: Program, findings: Findings): void {
  for (const context of program.contexts) {
    reviewBlock(context, program, findings);
    reviewPlace(context, program, findings);
  }
  reviewShadows(program, findings);
}
