import { ConfigError } from '../../config/diagnostics.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import { type Action, prependRule, type RuleSet, Verdict } from '../../core/rule.ts';
import type { Stream } from '../../core/stream.ts';
import { useOf } from './references.ts';
import { stateOf } from './tracking.ts';

/**
 * Makes an action wait until this worker has its turn to use the tables (see turns.ts). The following rules run in the
 * same turn.
 */
export function inTurn(action: Action): Action {
  return (stream) => {
    const { turn } = stream.runtime.tables;
    if (turn.admits(stream)) return action(stream);
    turn.wait(() => stream.guard(() => stream.resume(action(stream))));
    return Verdict.Wait;
  };
}

const AWAIT_TURN = inTurn(() => Verdict.Next);

const COUNT_REQUEST = inTurn((stream) => {
  stream.tableState!.countRequest();
  return Verdict.Next;
});

const isTracked = (stream: Stream): boolean => stream.tableState !== null;

/** Where an `acl` line that looks at a table may be used to decide on a request. */
const DECIDING_SETS: readonly RuleSet[] = ['tcpConnection', 'tcpSession', 'tcpRequest', 'httpRequest'];
const WAITING_SETS: readonly RuleSet[] = [...DECIDING_SETS, 'redirect', 'switching', 'useServer', 'httpResponse'];

/** Adds the rules that a section's use of tables implies. */
export function addTableRules(proxy: ProxyConfig, scope: Scope): void {
  const use = useOf(proxy);
  if (!use) return;
  const { place } = proxy;
  if (use.needsOwnTable && !proxy.table) {
    throw new ConfigError(`'${proxy.name}' has no stick table, but a rule of its defaults section uses it`);
  }
  const tracksSessions = use.tracksIn.has('tcpConnection') || use.tracksIn.has('tcpSession');
  if (tracksSessions) proxy.filters = [...proxy.filters, followSession];
  if (proxy.isFrontend && (tracksSessions || use.tracksIn.has('tcpRequest'))) {
    prependRule(proxy, 'requestReceived', { condition: isTracked, action: COUNT_REQUEST, place });
  }
  if (scope.global.process.workers === 1) return;
  for (const set of WAITING_SETS) {
    const mayRead = use.phases.has(set) || (use.phases.has('config') && DECIDING_SETS.includes(set));
    if (mayRead && proxy.rules[set].length > 0) prependRule(proxy, set, { condition: null, action: AWAIT_TURN, place });
  }
}

/** Every stream of a tracked session counts, even one whose request cannot be read. */
function followSession(stream: Stream): null {
  if (stream.session.tableState) stateOf(stream);
  return null;
}
