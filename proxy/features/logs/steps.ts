import { Args } from '../../config/args.ts';
import type { ProxyKeyword } from '../../config/keywords.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import { type ActionKeyword, ALL_SETS } from '../../core/action.ts';
import type { Filter } from '../../core/filter.ts';
import { type Action, prependRule, type RuleSet, Verdict } from '../../core/rule.ts';
import { referToProfile } from './profile.ts';
import type { Step } from './settings.ts';

// The moments besides the end of a stream at which it can be logged.

const STREAM_STEPS = ['accept', 'request', 'connect', 'response', 'close'] as const;
const STEP_SETS = { accept: 'tcpRequest', request: 'requestReceived', response: 'responseReceived' } as const;

const RULE_STEPS: Partial<Record<RuleSet, Step>> = {
  tcpConnection: 'tcp-req-conn',
  tcpSession: 'tcp-req-sess',
  tcpRequest: 'tcp-req-cont',
  tcpResponse: 'tcp-res-cont',
  httpRequest: 'http-req',
  httpResponse: 'http-res',
  httpAfterResponse: 'http-after-res',
};

function logAt(step: Step, profile: string | null = null): Action {
  return (stream) => {
    stream.runtime.logs.stepReached(stream, step, profile);
    return Verdict.Next;
  };
}

const CONNECT_FILTER: Filter = {
  onEvent(stream, event) {
    if (event === 'connected') stream.runtime.logs.stepReached(stream, 'connect', null);
  },
};

export const LOG_STEPS: ProxyKeyword = {
  name: 'log-steps',
  args: `all|${STREAM_STEPS.join('|')}[,…]`,
  where: 'df',
  doc: 'Logs each stream at these moments, in place of once at its end.',
  parse(proxy, args) {
    const words = args.next('a list of steps').split(',');
    const chosen = words.map((word) => new Args([word]).oneOf(['all', ...STREAM_STEPS]));
    proxy.log = { ...proxy.log, steps: STREAM_STEPS.filter((step) => chosen.includes(step) || chosen.includes('all')) };
  },
};

export const DO_LOG: ActionKeyword = {
  name: 'do-log',
  args: '[profile <name>]',
  doc: "Writes an extra line now, in the frontend's log format or as a `log-profile` says.",
  sets: ALL_SETS,
  compile(args, scope) {
    const profile = args.accept('profile') ? referToProfile(args.next('the name of a profile'), scope) : null;
    return logAt(RULE_STEPS[scope.phase as RuleSet]!, profile);
  },
};

export function addStepRules(proxy: ProxyConfig, steps: readonly Step[]): void {
  for (const step of ['accept', 'request', 'response'] as const) {
    if (steps.includes(step))
      prependRule(proxy, STEP_SETS[step], { condition: null, place: proxy.place, action: logAt(step) });
  }
  if (steps.includes('connect')) proxy.filters = [...proxy.filters, () => CONNECT_FILTER];
  proxy.log = { ...proxy.log, early: false };
}
