import type { Place } from '../config/diagnostics.ts';
import type { ProxyConfig } from '../config/proxy.ts';
import type { Direction, Response } from '../protocols/http/message.ts';
import type { HttpVersion } from './client-protocol.ts';
import type { Filter, FilterContext } from './filter.ts';
import type { Overrides, TimeoutOverride } from './overrides.ts';
import type { ServiceFactory } from './service.ts';
import type { Stream, StreamControl } from './stream.ts';

declare module '../config/slots.ts' {
  interface ProxySlots {
    rules: Rules;
    /** One bit for each of a stream's steps that has rules here, as a frontend and as a backend. */
    frontSteps: number;
    backSteps: number;
    /** In a worker: the streams that have begun here, until there are enough to call it busy. */
    streamsSeen: number;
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
  /** Run this rule again when more of the body arrives or the stream's wait runs out; see `waitForMore`. */
  More,
}

/** What an action may do to its stream, besides editing the request and the response. */
export interface RuleContext extends Stream, StreamControl {
  /** Identifies the list of rules that is running, among those of this stream. */
  readonly ruleListId: number;
  /** Goes on after `Verdict.Wait`. It does nothing if the stream has closed meanwhile. */
  resume(verdict: Verdict): void;
  /**
   * For an action that wants more of the body that is being received: if this is true, return `Verdict.More`. It is
   * false once `timeout` (0 for none) has passed since the rule's first call.
   */
  waitForMore(timeout: number): boolean;
  /** For a rule that is about to wait for the body: answers `Expect: 100-continue` in the server's place. */
  sendContinue(): void;
  /** For a rule that keeps a body elsewhere: lends it what is beyond the backlog's first `kept` bytes, and reads on. */
  divertRequestBacklog(kept: number, take: (bytes: Buffer) => void): void;
  /** In TCP mode: puts these bytes in the place of those that have come from one side and were not passed on yet. */
  replaceBacklog(direction: Direction, bytes: Buffer): void;
  /** Lets rules see this much of a body, where that is more than `tune.bufsize`. */
  enlargeBacklog(size: number): void;
  /** Sends a 1xx response. */
  sendInterim(response: Response): void;
  /** Waits as if in a queue, which is how the log shows it, and then calls back. */
  tarpit(delay: number, callback: () => void): void;

  /** Changes a setting for this stream alone: `stream.override().retries = 1`. */
  override(): Omit<Overrides, TimeoutOverride>;
  overrideTimeout(name: TimeoutOverride, time: number): void;
  /** Call it before changing the method or the target, since logs show them as they were received. */
  keepRequestLine(): void;
  /** Returns the filter's view of the stream, for one that has work to do before its hooks are called. */
  addFilter(filter: Filter): FilterContext;

  /** It becomes `backend` when the frontend's rules are done. */
  chooseBackend(backend: ProxyConfig): void;
  /** Makes this the stream's backend in all but its HTTP rules. */
  useServersOf(backend: ProxyConfig): void;
  /**
   * Gives up the backend and any response. Soon after, it calls `prepare` and goes on in this backend, or at the
   * frontend's `http-request` rule with this index. False if that cannot be done, and then nothing has changed.
   */
  reroute(target: number | ProxyConfig, prepare: (bodyLost: boolean) => void): boolean;
  /** Sets `serviceName`, for a service that may refuse the stream before it calls `serve`. */
  nameService(name: string): void;
  /**
   * Lets a service stand in for the server. Unlike with `reply`, its answer passes the response rules and the filters.
   * The action then returns `Verdict.Done`.
   */
  serve(name: string, create: ServiceFactory): void;
  /** Ends a TCP stream without a log line, and reads its connection again as HTTP. */
  switchToHttp(protocol: HttpVersion | null): void;
  /** Closes the connection to the server. What it has sent so far is the whole response. */
  endResponseEarly(): void;
  /** Ends without an answer, and takes no more requests from this client's connection. */
  closeConnection(): void;
  /** Gives up the server, its response and the remaining rules. The caller must later `reply`, `fail` or `drop`. */
  abandonResponse(): void;
}

export type Action = (stream: RuleContext) => Verdict;

/** While `stream.inspecting`, a condition that cannot be decided yet leaves `stream.wantsMore` set. */
export type Condition = (stream: Stream) => boolean;

export interface Rule {
  readonly condition: Condition | null;
  readonly action: Action;
  /** See `ActionKeyword.repeatable`. */
  readonly repeatable?: boolean | undefined;
  readonly place: Place;
}

/** A rule in a proxy's list. A busy frontend gives `condition` and `run` code of their own, and `action` keeps its identity. */
export interface ListedRule extends Rule {
  condition: Condition | null;
  run: Action;
}

function listed({ condition, action, repeatable, place }: Rule): ListedRule {
  return { condition, action, repeatable, place, run: action };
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
  'backendEntered', // frontend only: ahead of the backend's rules
  'backendRequest', // frontend only: ahead of the backend's http-request rules
  'persist', // force-persist, ignore-persist
  'useServer',
  'requestReady', // cookies, forwardfor, unique ids: the last changes to the request
  'stickRequest',
  'serverReached', // frontend only: ahead of the backend's response rules
  'tcpResponse',
  'responseReceived', // frontend only: captures
  'stickResponse',
  'httpResponse',
  'responseReady', // backend only: cookies, checkcache
  'httpAfterResponse', // also for our own replies; its actions cannot wait
] as const;

export type RuleSet = (typeof RULE_SETS)[number];
export type Rules = Readonly<Record<RuleSet, readonly ListedRule[]>>;

const NONE: readonly ListedRule[] = [];
export const NO_RULES = Object.fromEntries(RULE_SETS.map((set) => [set, NONE])) as Rules;

export function appendRule(proxy: ProxyConfig, set: RuleSet, rule: Rule): void {
  ownRules(proxy, set).push(listed(rule));
}

export function prependRule(proxy: ProxyConfig, set: RuleSet, rule: Rule): void {
  ownRules(proxy, set).unshift(listed(rule));
}

/** The list, copied first if it is still shared with the defaults section. */
function ownRules(proxy: ProxyConfig, set: RuleSet): ListedRule[] {
  if (proxy.rules[set] === (proxy.defaults?.rules ?? NO_RULES)[set]) {
    proxy.rules = { ...proxy.rules, [set]: [...proxy.rules[set]] };
  }
  return proxy.rules[set] as ListedRule[];
}
