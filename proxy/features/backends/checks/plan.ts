import type { Config } from '../../../config/config.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { Scope } from '../../../config/scope.ts';
import type { ServerConfig } from '../../../config/server.ts';
import { checkServerTls } from '../../tls/config/server.ts';
import { isWildcard } from '../server.ts';
import type { CheckPlan } from '../settings.ts';
import { serviceNameOf } from '../status.ts';
import { defaultConnect } from './connect.ts';
import { DEFAULT_HTTP_EXPECT } from './http-expect.ts';
import { sendStep } from './http-send.ts';
import type { CheckRule, RequestSpec } from './step.ts';

const CONNECT = defaultConnect();
const isExchange = ({ kind }: CheckRule): boolean => kind !== 'action' && kind !== 'comment';

function withConnect(rules: readonly CheckRule[]): CheckRule[] {
  const first = rules.findIndex(isExchange);
  return rules[first]?.kind === 'connect' ? [...rules] : rules.toSpliced(first < 0 ? rules.length : first, 0, CONNECT);
}

function merge(option: RequestSpec, own: RequestSpec): RequestSpec {
  return { ...option, ...own, headers: own.headers.length > 0 ? own.headers : option.headers };
}

/** Fills in what the rules leave out: the request of `option httpchk`, and a test of the last response. */
function httpSteps(rules: readonly CheckRule[], option: CheckRule): CheckRule[] {
  const steps = withConnect(rules);
  const connect = steps.findIndex(isExchange);
  const next = steps.findIndex((step, index) => index > connect && isExchange(step));
  const own = steps[next];
  if (own?.request) steps[next] = { ...sendStep(merge(option.request!, own.request), own.comment), number: own.number };
  else steps.splice(next < 0 ? steps.length : next, 0, option);
  const host = steps.find((step) => step.request)?.request?.headers.find(([name]) => name === 'host')?.[1];
  if (host && steps[connect] === CONNECT) steps[connect] = defaultConnect(false, host);
  if (steps.findLast(isExchange)?.kind === 'send') steps.push(DEFAULT_HTTP_EXPECT);
  const kinds = steps.filter(isExchange).map(({ kind }) => kind);
  for (const [index, kind] of kinds.entries()) {
    if (kind === 'send' ? kinds[index - 1] !== 'connect' : kind === 'expect' && kinds[index - 1] === 'connect') {
      throw new ConfigError("'http-check' rules must go in the order connect, send, expect");
    }
  }
  return steps;
}

/** Works out the steps of the backend's checks, and refuses servers that cannot be checked as they are. */
export function planChecks(proxy: ProxyConfig, scope: Scope): void {
  const { checkType, tcpCheckRules, httpCheckRules, externalCommand } = proxy.backend;
  for (const [kind, list, option] of [
    ['tcp', 'tcpCheckRules', 'tcp-check'],
    ['http', 'httpCheckRules', 'httpchk'],
  ] as const) {
    const isOwn = proxy.backend[list].length > 0 && proxy.backend[list] !== proxy.defaults?.backend[list];
    if (isOwn && checkType?.kind !== kind)
      scope.warn(`the '${kind}-check' rules are unused without 'option ${option}'`);
  }
  if (checkType?.kind === 'external') {
    if (scope.global.backends.externalChecks === 'off')
      throw new ConfigError("'option external-check' needs 'external-check' in the global section");
    if (externalCommand === null) throw new ConfigError("'option external-check' needs an 'external-check command'");
  }
  if (checkType) {
    const { kind, rules } = checkType;
    const checkSteps =
      kind === 'http' ? httpSteps(httpCheckRules, rules[0]!) : kind === 'tcp' ? withConnect(tcpCheckRules) : rules;
    proxy.backend = { ...proxy.backend, checkSteps };
  }
  for (const server of proxy.servers) scope.attempt(() => verifyServer(server, proxy, scope), server.place);
}

export function stepsOf({ checkSteps }: CheckPlan): readonly CheckRule[] {
  return checkSteps.length > 0 ? checkSteps : [CONNECT];
}

export function verifyServer(server: ServerConfig, proxy: ProxyConfig, scope: Scope): void {
  const { check, address, name } = server;
  if (check.agent && check.agentPort === 0 && check.port === 0)
    throw new ConfigError(`'agent-check' on '${name}' needs an 'agent-port'`);
  if (check.observe === 'layer7' && proxy.mode !== 'http') throw new ConfigError("'observe layer7' needs 'mode http'");
  if (check.track !== null) {
    if (check.enabled || check.agent)
      throw new ConfigError(`server '${name}' cannot both track another and be checked`);
    scope.link((config) => verifyTracking(server, proxy, config), server.place);
  }
  const plan = check.plan ?? proxy.backend;
  const needsTls = check.enabled && (check.ssl || stepsOf(plan).some((step) => step.usesTls));
  if (needsTls && !server.tls.enabled) checkServerTls(server, scope);
  if (!check.enabled || check.port !== 0 || address.kind !== 'inet' || serviceNameOf(server) !== null) return;
  // A server without an address is a slot for `set server` to fill.
  if (isWildcard(address.host) && check.host === null) return;
  const needsPort =
    plan.checkType?.kind !== 'external' && stepsOf(plan).some((step) => step.kind === 'connect' && !step.hasPort);
  if (needsPort && (address.port === 0 || address.relative)) {
    throw new ConfigError(`server '${name}' has no port to check; give it one, or a 'port' option`);
  }
}

/** The backend and the server that a `track` option names. */
export function trackedBy({ check }: ServerConfig, backend: string): [string, string] | null {
  if (check.track === null) return null;
  const slash = check.track.indexOf('/');
  return [slash < 0 ? backend : check.track.slice(0, slash), check.track.slice(slash + 1)];
}

function verifyTracking(start: ServerConfig, proxy: ProxyConfig, config: Config): void {
  const seen = new Set([start]);
  let server = start;
  for (let path = trackedBy(start, proxy.name); path; path = trackedBy(server, path[0])) {
    const [backend, name] = path;
    const next = config.backends.get(backend)?.servers.find((each) => each.name === name);
    if (!next) throw new ConfigError(`there is no server '${backend}/${name}' to track`);
    if (seen.has(next)) throw new ConfigError(`tracking '${start.check.track}' leads in a circle`);
    seen.add((server = next));
  }
  if (!server.check.enabled && !server.check.agent) {
    throw new ConfigError(`'${start.check.track}' cannot be tracked, because it has no checks`);
  }
}
