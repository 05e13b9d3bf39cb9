/** Puts a route's snippets into nginx's phases, as lists that go between the route's other actions. */
import type { RequestAction, ResponseAction, ServerResponseAction } from '../../model/actions.ts';
import { type Condition, all, matches, not } from '../../model/conditions.ts';
import { request, variable } from '../../model/values.ts';
import { accessActions, satisfying } from '../actions/access.ts';
import { compressedTypes } from '../actions/http-listener.ts';
import { firewallActions } from '../actions/firewall.ts';
import { bodyLimitActions, rateLimitActions } from '../actions/limits.ts';
import { rewriteActions, rewriteTargetOf } from '../actions/rewrites.ts';
import type { RouteSetup } from '../actions/route-setup.ts';
import { errorAnswer } from './answers.ts';
import { cacheRequestActions } from './caching.ts';
import {
  addressActions,
  addressCheck,
  aroundAsk,
  authRequestCheck,
  checksIn,
  isRestrictedMethod,
  limitActions,
  limitExceptActions,
} from './checks.ts';
import { type Context, describe, holderOf, nearest, optionOf } from './contexts.ts';
import { PASSED_ON, errorPageActions } from './error-pages.ts';
import { decodedPath } from './escaping.ts';
import { parameterActions } from './fastcgi.ts';
import { Lowering, STATE, under } from './lowering.ts';
import type { Program } from './program.ts';
import { applyRewrites, passActions, proxyHeaderActions, requestEditActions, rewrittenTarget } from './proxying.ts';
import { responseActions, serverResponseActions } from './responses.ts';
import { Script, alwaysReturns, searchesAgain } from './script.ts';
import { IS_FROM_CLIENT, Search } from './search.ts';
import { settingValueActions } from './setting-values.ts';
import { LASTING, hasText, isSet, set } from './variables.ts';

export interface SnippetActions {
  /** Ahead of everything that the route does. */
  first: RequestAction[];
  /** The scripts, the search for a location, and all that happens in one that is not the route's. */
  scripts: RequestAction[];
  /** Whether the request is in the route's own location. Undefined where it always is. */
  inRoute: Condition | undefined;
  /** These three stand in for the route's own. */
  bodyLimit: RequestAction[];
  checks: RequestAction[];
  rewrites: RequestAction[];
  /** What the server gets, and which server that is. */
  last: RequestAction[];
  /** After every edit of the request: what a FastCGI application is told, and the cache. */
  leaving: RequestAction[];
  serverResponse: ServerResponseAction[];
  errorPages: ResponseAction[];
  /** Ahead of the response headers of the route's settings. */
  forResponse: ResponseAction[];
  response: ResponseAction[];
  gzipTypes: string[] | undefined;
  requestHeaderSize: number | undefined;
}

/** Where a route searches by itself, its rules are repeated for each search. */
const MAX_OWN_SEARCHES = 4;

const DROP_UNDERSCORES: RequestAction = { do: 'remove-headers', pattern: { trusted: '_' } };

class Phases {
  private readonly lowering: Lowering;
  private readonly lateAnswer: RequestAction[] = [];

  constructor(
    private readonly program: Program,
    private readonly setup: RouteSetup,
    private readonly toHttps: RequestAction[],
  ) {
    this.lowering = new Lowering(program);
  }

  actions(): SnippetActions {
    const { lowering, program } = this;
    const { server } = program;
    const places = program.contexts.filter(({ kind }) => kind === 'route' || kind === 'location' || kind === 'if');
    const [own, others] = [places.filter(({ inRoute }) => inRoute), places.filter(({ inRoute }) => !inRoute)];
    const inRoute = others.length > 0 ? lowering.isIn(own) : undefined;
    const forSettings = (stage: 'request' | 'response') => settingValueActions(lowering.variables, this.setup, stage);
    const serverScript = this.serverScript();
    const scripts = [
      ...addressActions(server),
      ...(lowering.hasChoices ? [set(STATE.context, [server.id])] : []),
      ...serverScript,
      ...this.namedLocation(),
      ...this.searchAndRun(places.filter(({ kind }) => kind !== 'if')),
      ...this.ownersDemands(places),
      ...lowering.inEach(places, (context) => [
        ...(nearest(context, 'trustedProxies') === server.block.lists.trustedProxies ? [] : addressActions(context)),
        ...(program.likeNginx ? requestEditActions(lowering, context) : []),
        ...this.tuning(context),
      ]),
      ...forSettings('request'),
      ...under(inRoute && not(inRoute), others.length > 0 ? this.elsewhere(others) : []),
    ];
    const rest = {
      bodyLimit: lowering.inEach(own, (context) => this.limits(context)),
      checks: [
        ...lowering.inEach(own, (context) => this.routeChecks(context)),
        ...this.lateAnswer,
        ...(this.setup.access.auth ? forSettings('request') : []),
      ],
      forResponse: forSettings('response'),
      rewrites: this.rewrites(),
      last: this.passing(own),
      leaving: lowering.inEach(own, (context) => [
        ...parameterActions(lowering, context),
        ...cacheRequestActions(lowering, context),
      ]),
      requestHeaderSize: optionOf(program.route, 'headerSize'),
    };
    const answering = serverScript.length > 0 ? [server, ...places] : places;
    const errorPages = errorPageActions(lowering, answering);
    const response = responseActions(lowering, answering);
    const fromServers = serverResponseActions(lowering, places);
    const { variables, does } = lowering;
    if (does.reroute) variables.originalTarget();
    return {
      ...rest,
      first: [
        ...(does.reroute ? [{ do: 'keep-request', lasting: LASTING } as const] : []),
        ...variables.prologue,
        ...(lowering.hasChoices ? [set(STATE.context, [program.route.id])] : []),
      ],
      scripts,
      inRoute,
      serverResponse: [
        ...(program.contexts.some(({ block }) => block.lists.errorPages) ? [set(STATE.proxied, ['1'])] : []),
        ...variables.serverHeaders,
        ...fromServers,
      ],
      errorPages,
      response,
      gzipTypes: optionOf(program.route, 'gzip')
        ? compressedTypes(optionOf(program.route, 'gzipTypes') ?? [])
        : undefined,
    };
  }

  /** It runs once for a request, however often the locations are searched. */
  private serverScript(): RequestAction[] {
    const { lowering, program } = this;
    const { server } = program;
    const script = new Script(lowering, server).actions(server.block);
    if (script.length === 0) return [];
    const ran = lowering.variables.lasting(program.serverId);
    return under(all(IS_FROM_CLIENT, not(isSet(ran))), [
      set(ran, ['1']),
      ...script,
      ...this.searchAgain(isSet(STATE.again)),
      ...(lowering.does.search ? under(isSet(STATE.again), this.startOver()) : []),
      { do: 'forget', name: STATE.stopped },
    ]);
  }

  /** A named location goes on with the path as rewrites have left it. */
  private namedLocation(): RequestAction[] {
    if (!this.hasNamedLocations()) return [];
    const { variables, does } = this.lowering;
    const name = variables.lasting(PASSED_ON.named);
    const kept = [variables.uri(), variables.args(), STATE.changed];
    does.change = true;
    return under(hasText(variable(name)), [
      set(STATE.context, [variable(name)]),
      set(name, []),
      ...kept.map((each) => set(each, [variable(variables.lasting(`named_${each}`))])),
    ]);
  }

  private hasNamedLocations(): boolean {
    return this.program.server.locations.some(({ location }) => location?.match.kind === 'named');
  }

  /** The listener looks for the new path's route, so all the protections of that one apply. */
  private searchAgain(when: Condition): RequestAction[] {
    const { lowering } = this;
    if (!lowering.does.reroute) return [];
    const internal = set(lowering.variables.lasting(PASSED_ON.internal), ['1']);
    return under<RequestAction>(when, [
      ...this.toHttps,
      internal,
      { do: 'reroute', target: rewrittenTarget(lowering) },
    ]);
  }

  private searchAndRun(locations: Context[]): RequestAction[] {
    const { lowering, program } = this;
    const pass = [...new Search(lowering).actions(), ...this.locationScripts(locations)];
    const repeats = locations.some(({ block }) => block.script.some((each) => searchesAgain(each, false).length > 0));
    if (!program.searchesItself || !repeats) return pass;
    const again = under(isSet(STATE.again), [...this.startOver(), ...pass]);
    const tooOften = errorAnswer(500, `its snippets search the locations more than ${MAX_OWN_SEARCHES} times`);
    return [
      ...pass,
      ...Array.from({ length: MAX_OWN_SEARCHES - 1 }, () => again).flat(),
      { ...tooOften, when: isSet(STATE.again) },
    ];
  }

  /** What a route that searches by itself does in place of a reroute. */
  private startOver(): RequestAction[] {
    return [
      ...[STATE.again, STATE.stopped, STATE.rewritten].map((name) => ({ do: 'forget', name }) as const),
      set(this.lowering.variables.lasting(PASSED_ON.internal), ['1']),
      set(STATE.context, [this.program.server.id]),
    ];
  }

  private locationScripts(locations: Context[]): RequestAction[] {
    const { lowering, program, setup } = this;
    const scripts = locations.flatMap((context) =>
      under(locations.length > 1 ? lowering.isIn([context]) : undefined, this.locationScript(context)),
    );
    // A rewrite target is one more `rewrite` with `break`, at the end of the route's script.
    const pattern = rewriteTargetOf(setup.settings, setup.writtenPath) && program.routePattern;
    const cancelled =
      pattern &&
      lowering.does.reroute &&
      all(this.runsRouteScript(), matches(variable(lowering.variables.uri()), `(?i)${program.path.text}`));
    return [...scripts, ...this.searchAgain(all(isSet(STATE.again), cancelled && not(cancelled)))];
  }

  private locationScript(context: Context): RequestAction[] {
    const { lowering, program } = this;
    const { block, location } = context;
    const actions = limitExceptActions(lowering, context);
    const internal = location?.match.kind !== 'named' && optionOf(context, 'internal');
    if (internal) {
      const when = not(isSet(lowering.variables.lasting(PASSED_ON.internal)));
      actions.unshift({ ...errorAnswer(404, `${describe(internal)} makes its location internal`), when });
    }
    const script = new Script(lowering, context);
    // Outside the profile, a route's fixed answer waits for the route's checks, as the setting of that name does.
    const late =
      context === program.route && !program.likeNginx ? block.script.findIndex((each) => each.do === 'return') : -1;
    const early = script.actions(block, late < 0 ? block.script : block.script.slice(0, late));
    if (late >= 0)
      this.lateAnswer.push(...under(this.runsRouteScript(), script.actions(block, block.script.slice(late, late + 1))));
    const restricted = context.kind === 'location' && !program.closed.has(block) && isRestrictedMethod(context);
    return [...actions, ...under(restricted ? not(restricted) : undefined, early)];
  }

  /** Whether the script of the route's own location has run to its end. */
  private runsRouteScript(): Condition {
    const { lowering, program } = this;
    const { route } = program;
    return all(
      route.locations.length + program.server.locations.length > 0 &&
        lowering.isIn([route, ...route.branches.values()]),
      not(isSet(STATE.stopped)),
    );
  }

  private tuning(context: Context): RequestAction[] {
    const { settings, inRoute } = context;
    const client = !this.program.stock && optionOf(context, 'clientTimeout');
    const { route } = this.program;
    const timeout = Math.max(settings.readTimeout, settings.sendTimeout ?? 0);
    const differs = timeout !== Math.max(route.settings.readTimeout, route.settings.sendTimeout ?? 0);
    return [
      ...(client ? [{ do: 'set-timeout', of: 'client', milliseconds: client.milliseconds } as const] : []),
      ...(optionOf(context, 'keepsUnderscores') === false && settings.underscoresInHeaders ? [DROP_UNDERSCORES] : []),
      ...(differs ? [{ do: 'set-timeout', of: 'server', milliseconds: timeout } as const] : []),
      ...(this.program.stock || settings.connectTimeout === route.settings.connectTimeout
        ? []
        : [{ do: 'set-timeout', of: 'connect', milliseconds: settings.connectTimeout } as const]),
      ...(settings.accessLog || (inRoute && !route.settings.accessLog) ? [] : [{ do: 'no-log' } as const]),
    ];
  }

  private ownersDemands(places: Context[]): RequestAction[] {
    const { lowering, program } = this;
    const block = program.ownersDemands;
    if (!block) return [];
    const checks = [
      ...addressCheck(block.lists.addresses ?? [], false),
      ...authRequestCheck(lowering, program.server, block.options.authRequest),
    ];
    const tenants = places.filter(
      (context) =>
        context.inRoute || holderOf(context).location?.place.origin?.object.namespace === program.constants.namespace,
    );
    return under(tenants.length < places.length ? lowering.isIn(tenants) : undefined, satisfying('all', checks));
  }

  private limits(context: Context): RequestAction[] {
    // A request is counted in one table only.
    const counted = context.inRoute && rateLimitActions(this.setup.settings, '').length > 0;
    return [
      ...(counted ? [] : limitActions(this.lowering, context)),
      ...bodyLimitActions(context.settings),
      ...firewallActions(context.settings, this.setup.constants),
    ];
  }

  /** A location of a server-snippet has none of the Ingress's annotations. */
  private elsewhere(places: Context[]): RequestAction[] {
    const { lowering } = this;
    const contexts = places.filter((context) => !alwaysReturns(holderOf(context).block));
    if (contexts.length === 0) return [];
    return [
      ...lowering.inEach(contexts, (context) => this.limits(context)),
      ...lowering.inEach(contexts, (context) =>
        satisfying(context.settings.satisfy, checksIn(lowering, context, { count: 0, asks: false })),
      ),
      ...applyRewrites(lowering),
      ...this.passing(contexts),
      ...lowering.inEach(contexts, (context) => cacheRequestActions(lowering, context)),
    ];
  }

  private routeChecks(context: Context): RequestAction[] {
    const { lowering, program, setup } = this;
    const holder = holderOf(context);
    const nested = holder !== program.route;
    const access = {
      ...setup.access,
      users: nested && holder.block.options.noPassword ? undefined : setup.access.users,
      auth: nested && holder.block.options.authRequest === false ? undefined : setup.access.auth,
    };
    const settings = holder.settings;
    const count = [access.users, access.tokenKeys, access.auth, settings.allowList].filter(Boolean).length;
    const checks = checksIn(lowering, holder, { count, asks: access.auth !== undefined });
    const wrap = (ask: RequestAction) => (ask.do === 'ask' ? aroundAsk(lowering, holder, program.auth, ask) : [ask]);
    return accessActions({ ...setup, settings, access }, { checks, aroundAsk: wrap }).checks;
  }

  private rewrites(): RequestAction[] {
    const { lowering, setup } = this;
    const { variables, does } = lowering;
    const own = rewriteActions(setup);
    const skippable = does.stop || this.program.route.locations.length > 0;
    const reread =
      own.length > 0 && (this.readsPathLater() || this.hasNamedLocations())
        ? [
            set(variables.uri(), [decodedPath(request('path'))]),
            set(variables.args(), [request('query')]),
            set(STATE.changed, ['1']),
          ]
        : [];
    return [...applyRewrites(lowering), ...under(skippable ? this.runsRouteScript() : undefined, [...own, ...reread])];
  }

  private readsPathLater(): boolean {
    return this.program.contexts.some(({ block }) =>
      block.reads.some(({ name }) => /^(document_)?uri$|^(is_)?args$/.test(name)),
    );
  }

  private passing(contexts: Context[]): RequestAction[] {
    const { lowering } = this;
    return [
      ...lowering.inEach(contexts, (context) => passActions(lowering, context)),
      // Without nginx's habits these wait for the checks too, as the setting for request headers does.
      ...(this.program.likeNginx ? [] : lowering.inEach(contexts, (context) => requestEditActions(lowering, context))),
      ...lowering.inEach(contexts, (context) => proxyHeaderActions(lowering, context)),
    ];
  }
}

export function snippetActions(program: Program, setup: RouteSetup, toHttps: RequestAction[]): SnippetActions {
  return new Phases(program, setup, toHttps).actions();
}
