/** `error_page`, which looks at a response before anything else does. */
import type { ResponseAction } from '../../model/actions.ts';
import { type Condition, all, matches, not } from '../../model/conditions.ts';
import { variable } from '../../model/values.ts';
import { type ErrorPage, literalOf } from '../../settings/snippets/snippet.ts';
import { absolute, isRedirect } from './answers.ts';
import { type Context, nearest, optionOf } from './contexts.ts';
import { escapedTarget } from './escaping.ts';
import { type Lowering, STATE, under } from './lowering.ts';
import { type Use, isSet, set } from './variables.ts';

/** The lasting variables by which the second pass knows what the first one found. */
export const PASSED_ON = { named: 'named', internal: 'internal', failed: 'failed', status: 'status' };

const statusIs = (...statuses: number[]): Condition =>
  matches({ read: 'response-status' }, { trusted: `^(${statuses.join('|')})$` });

export function kindOfPage({ target: [start] }: ErrorPage): 'named' | 'path' | 'url' {
  if (typeof start === 'object') return /^(request_|document_)?uri$/.test(start.variable) ? 'path' : 'url';
  return typeof start !== 'string' ? 'url' : start.startsWith('@') ? 'named' : start.startsWith('/') ? 'path' : 'url';
}

export function namedLocation(server: Context, { target }: ErrorPage): Context | undefined {
  return server.locations.find(
    ({ location }) => location?.match.kind === 'named' && location.match.text === literalOf(target),
  );
}

function pageActions(lowering: Lowering, context: Context, page: ErrorPage): ResponseAction[] {
  const { program, variables } = lowering;
  const mark = (name: string, value = '1') => set(variables.lasting(name), [value]);
  const actions: ResponseAction[] = [mark(PASSED_ON.failed)];
  const use: Use = { stage: 'response', before: actions };
  const kind = kindOfPage(page);
  if (kind === 'url') {
    const value = absolute(lowering, context, variables.text(page.target, use), use);
    const status = typeof page.status === 'number' && isRedirect(page.status) ? page.status : 302;
    return [...actions, { do: 'set-status', status }, { do: 'set-header', name: 'Location', value }];
  }
  const named = kind === 'named' ? namedLocation(program.server, page) : undefined;
  if (program.stock || (kind === 'named' && !named)) return [];
  lowering.does.reroute = true;
  const target = named ? undefined : [escapedTarget(variables.value(page.target, use))];
  // A path starts again with the server's script, which a named location skips.
  actions.push(mark(PASSED_ON.internal), named ? mark(PASSED_ON.named, named.id) : mark(program.serverId, ''));
  if (named) {
    const kept = [variables.uri(), variables.args(), STATE.changed];
    actions.push(...kept.map((name) => set(variables.lasting(`named_${name}`), [variable(name)])));
  }
  const reroute = (status: number | undefined): ResponseAction[] => [
    mark(PASSED_ON.status, `${status ?? ''}`),
    { do: 'reroute', target, get: !named, status },
  ];
  if (page.status !== 'error') return [...actions, ...reroute(page.status === 'page' ? undefined : page.status)];
  return [...actions, ...page.statuses.flatMap((status) => under(statusIs(status), reroute(status)))];
}

function pagesOf({ program }: Lowering, context: Context): ErrorPage[] {
  const { authSignin, authUrl } = program.route.settings;
  return nearest(context, 'errorPages', program.likeNginx && Boolean(authUrl && authSignin));
}

export function errorPageActions(lowering: Lowering, contexts: Context[]): ResponseAction[] {
  const { variables } = lowering;
  const fresh = not(isSet(variables.lasting(PASSED_ON.failed)));
  const actions = lowering.inEach(contexts, (context) => {
    const eligible = all(not(isSet(STATE.text)), !optionOf(context, 'interceptErrors') && not(isSet(STATE.proxied)));
    const pages = pagesOf(lowering, context).flatMap((page) =>
      under(all(fresh, statusIs(...page.statuses)), pageActions(lowering, context, page)),
    );
    return under(eligible, pages);
  });
  // The reroute gives the error's status to a server's page, and this gives it to the text of a `return`.
  const { program, does } = lowering;
  const mayBePage = does.answerWithText && !program.stock && (program.likeNginx || does.reroute);
  return mayBePage ? [...actions, { do: 'set-status', status: 'rerouted', when: isSet(STATE.text) }] : actions;
}
