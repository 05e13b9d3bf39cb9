import type { Condition } from '../../core/rule.ts';
import type { Stream } from '../../core/stream.ts';
import type { Format } from '../../expressions/sample.ts';
import type { Direction, Response } from '../../protocols/http/message.ts';
import type { Userlist } from './auth/userlist.ts';

declare module '../../config/slots.ts' {
  interface GlobalSlots {
    /** `tune.http.cookielen` */
    maxCookieCapture: number;
  }
  interface ProxySlots {
    ruleSettings: Readonly<RuleSettings>;
  }
}

declare module '../../core/slots.ts' {
  interface StreamSlots {
    ruleState: StreamRuleState | null;
  }
}

export interface CaptureSlot {
  length: number;
  /** The header that fills it, unless a rule does. */
  header: string | null;
}

/** `option forwardfor` or `option originalto`. */
export interface AddressHeader {
  /** Null for the usual name. */
  name: string | null;
  except: ((stream: Stream) => boolean) | null;
  ifNone: boolean;
}

export interface RuleSettings {
  captures: Readonly<Record<Direction, readonly CaptureSlot[]>>;
  cookieCapture: { prefix: string; length: number } | null;
  monitorUri: string | null;
  monitorFailures: readonly Condition[];
  forwardFor: AddressHeader | null;
  originalTo: AddressHeader | null;
  /** The value of the Forwarded header. */
  forwarded: Format | null;
  uniqueIdFormat: Format | null;
  /** An item of that format which only a worker can evaluate. */
  uniqueIdNeeds: string | undefined;
  uniqueIdHeader: string | null;
  buffersRequest: boolean;
  /** Null where the config does not say, which keeps them except before a FastCGI application. */
  oddHeaderNames: 'preserve' | 'delete' | 'reject' | null;
  checksCache: boolean;
  /** The lists with hashed passwords that this section's expressions have named so far. */
  hashedUserlists: readonly Userlist[];
  /** `option http-use-proxy-header` */
  actsAsProxy: boolean;
}

export const DEFAULT_RULE_SETTINGS: Readonly<RuleSettings> = {
  captures: { request: [], response: [] },
  cookieCapture: null,
  monitorUri: null,
  monitorFailures: [],
  forwardFor: null,
  originalTo: null,
  forwarded: null,
  uniqueIdFormat: null,
  uniqueIdNeeds: undefined,
  uniqueIdHeader: null,
  buffersRequest: false,
  oddHeaderNames: null,
  checksCache: false,
  hashedUserlists: [],
  actsAsProxy: false,
};

export function changeSettings(proxy: { ruleSettings: Readonly<RuleSettings> }, change: Partial<RuleSettings>): void {
  proxy.ruleSettings = { ...proxy.ruleSettings, ...change };
}

export class StreamRuleState {
  uniqueId: string | undefined = undefined;
  requestCaptures: (string | undefined)[] | null = null;
  responseCaptures: (string | undefined)[] | null = null;
  requestCookie: string | undefined = undefined;
  responseCookie: string | undefined = undefined;
  /** The value of `stream.ruleListId` for the rule set in which `strict-mode off` ran. */
  lenientAt = -1;
  /** Header rewrites that did not fit or were not valid. */
  failedRewrites = 0;
  /** The 103 response that consecutive `early-hint` rules are filling. */
  earlyHints: Response | null = null;
  /** Whether the password in `authorization` fits its hash in each list. */
  passwordChecks: { authorization: string; verdicts: Map<Userlist, boolean> } | null = null;
  /** `x-error-backend` has had its turn. */
  intercepted = false;
  /** Puts back what `x-keep-request` noted. */
  restore: (() => void) | null = null;
  reroutes = 0;
}

export function ruleState(stream: Stream): StreamRuleState {
  return (stream.ruleState ??= new StreamRuleState());
}
