import type { Args } from '../config/args.ts';
import type { Documented, KeywordTable } from '../config/keywords.ts';
import type { Scope } from '../config/scope.ts';
import type { Action, RuleSet } from './rule.ts';

declare module '../config/slots.ts' {
  interface ModuleSlots {
    actions?: readonly ActionKeyword[];
    /** What `use-service` can name. */
    services?: readonly ActionKeyword[];
  }
  interface LanguageSlots {
    /** Not a table: one name can have a different row for each rule set. */
    readonly actions: readonly ActionKeyword[];
    readonly actionsByName: ReadonlyMap<string, readonly ActionKeyword[]>;
    readonly services: KeywordTable<ActionKeyword>;
  }
}

export interface ActionKeyword extends Documented {
  sets: readonly RuleSet[];
  /** How the word goes on after `name`: `set-var(txn.a)` has parentheses, `track-sc0` a number. */
  suffix?: 'parentheses' | 'optional-parentheses' | 'number';
  /** It changes nothing before its last pattern has been matched, so long matching may pause it and run it again. */
  repeatable?: true;
  /** Reads its arguments up to the condition. `scope.phase` is the rule set; `suffix` comes without parentheses. */
  compile(args: Args, scope: Scope, suffix: string): Action;
}

export const TCP_REQUEST_SETS = ['tcpConnection', 'tcpSession', 'tcpRequest'] as const;
export const HTTP_SETS = ['httpRequest', 'httpResponse', 'httpAfterResponse'] as const;
/** The rule sets that run for a stream, and not for its connection. */
export const STREAM_SETS = ['tcpRequest', 'tcpResponse', ...HTTP_SETS] as const;
export const ALL_SETS = ['tcpConnection', 'tcpSession', ...STREAM_SETS] as const;

/** The keyword that writes rules of each set. */
export const SET_KEYWORDS: Partial<Record<RuleSet, string>> = {
  tcpConnection: 'tcp-request connection',
  tcpSession: 'tcp-request session',
  tcpRequest: 'tcp-request content',
  httpRequest: 'http-request',
  redirect: 'redirect',
  switching: 'use_backend',
  useServer: 'use-server',
  tcpResponse: 'tcp-response content',
  httpResponse: 'http-response',
  httpAfterResponse: 'http-after-response',
};

export function indexActions(actions: readonly ActionKeyword[]): Map<string, ActionKeyword[]> {
  const index = new Map<string, ActionKeyword[]>();
  for (const action of actions) index.set(action.name, [...(index.get(action.name) ?? []), action]);
  return index;
}
