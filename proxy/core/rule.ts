import type { Place } from '../config/diagnostics.ts';
import type { ProxyConfig } from '../config/proxy.ts';
import type { Stream } from './stream.ts';

declare module '../config/slots.ts' {
  interface ProxySlots {
    rules: Rules;
    /** One bit for each of a stream's steps that has rules here, as a frontend and as a backend. */
    frontSteps: number;
    backSteps: number;
  }
  interface Phases extends Record<RuleSet | 'connect' | 'log' | 'check', true> {}
}

export const enum Verdict {
  /** Go on with the next rule. */
  Next,
  /** Skip the rest of this rule set: `allow`, `accept`. */
  Stop,
  /** The action has answered or ended the stream (`reply`, `fail`, `serve`, `drop`). */
  Done,
  /** The action goes on in the background and will call `stream.resume(verdict)`, never before it has returned. */
  Wait,
  /** Run this rule again when more of the body arrives or the stream's wait runs out; see `Stream.waitForMore`. */
  More,
}

export type Action = (stream: Stream) => Verdict;

/** While `stream.inspecting`, a condition that cannot be decided yet leaves `stream.wantsMore` set. */
export type Condition = (stream: Stream) => boolean;

export interface Rule {
  readonly condition: Condition | null;
  readonly action: Action;
  readonly place: Place;
}

/** In the order in which they run; `steps.ts` says whose run when. */
const RULE_SETS = [
  'tcpConnection', // tcp-request connection
  'tcpSession', // tcp-request session
  'tcpRequest', // tcp-request content
  'requestReceived', // frontend only: monitor-uri, captures
  'requestBody', // option http-buffer-request
  'httpRequest',
  'requestService', // the stats page
  'redirect',
  'switching', // use_backend
  'persist', // force-persist, ignore-persist
  'useServer',
  'requestReady', // cookies, forwardfor, unique ids: the last changes to the request
  'stickRequest',
  'tcpResponse',
  'responseReceived', // frontend only: captures
  'stickResponse',
  'httpResponse',
  'responseReady', // backend only: cookies, checkcache
  'httpAfterResponse', // also for our own replies; its actions cannot wait
] as const;

export type RuleSet = (typeof RULE_SETS)[number];
export type Rules = Readonly<Record<RuleSet, readonly Rule[]>>;

const NONE: readonly Rule[] = [];
export const NO_RULES = Object.fromEntries(RULE_SETS.map((set) => [set, NONE])) as Rules;

export function appendRule(proxy: ProxyConfig, set: RuleSet, rule: Rule): void {
  ownRules(proxy, set).push(rule);
}

export function prependRule(proxy: ProxyConfig, set: RuleSet, rule: Rule): void {
  ownRules(proxy, set).unshift(rule);
}

/** The list, copied first if it is still shared with the defaults section. */
function ownRules(proxy: ProxyConfig, set: RuleSet): Rule[] {
  if (proxy.rules[set] === (proxy.defaults?.rules ?? NO_RULES)[set]) {
    proxy.rules = { ...proxy.rules, [set]: [...proxy.rules[set]] };
  }
  return proxy.rules[set] as Rule[];
}
