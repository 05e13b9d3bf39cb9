import type { GlobalConfig } from '../../../config/global.ts';
import type { Keyword, ProxyKeyword } from '../../../config/keywords.ts';
import type { ActionKeyword } from '../../../core/action.ts';
import { Verdict } from '../../../core/rule.ts';
import { compileInteger } from '../../../expressions/compile.ts';
import { settingRow } from '../rows.ts';
import type { GlobalLimits } from '../settings.ts';
import { claimOf } from '../stream-claim.ts';

function globalLimit(name: keyof GlobalLimits, doc: string): Keyword<GlobalConfig> {
  return {
    name,
    args: '<number>',
    doc,
    parse: (global, args) => void (global.backends.limits[name] = args.leadingInteger()),
  };
}

export const GLOBAL_LIMITS: readonly Keyword<GlobalConfig>[] = [
  globalLimit('maxconn', 'Limits the client connections of the whole proxy; more wait their turn.'),
  globalLimit('maxconnrate', 'Limits the new client connections a second.'),
  globalLimit('maxsessrate', 'Limits the new sessions a second.'),
  globalLimit('maxsslconn', 'Limits the client connections on TLS listeners.'),
  globalLimit('maxsslrate', 'Limits the new client connections a second on TLS listeners.'),
];

export const LIMIT_KEYWORDS: readonly ProxyKeyword[] = [
  settingRow('maxconn', '<number>', 'df', "Limits the frontend's connections; more wait their turn.", (args) => ({
    maxconn: args.leadingInteger(),
  })),
  settingRow('rate-limit sessions', '<number>', 'df', "Limits the frontend's new connections a second.", (args) => ({
    sessionRate: args.leadingInteger(),
  })),
  settingRow(
    'fullconn',
    '<number>',
    'db',
    'Sets the load at which servers with `minconn` reach `maxconn`.',
    (args) => ({
      fullconn: args.leadingInteger(),
    }),
  ),
];

function priority(name: string, field: 'priorityClass' | 'priorityOffset', most: number, doc: string): ActionKeyword {
  return {
    name,
    args: '<expression>',
    doc,
    sets: ['tcpRequest', 'httpRequest'],
    compile(args, scope) {
      const evaluate = compileInteger(args.next('an expression'), scope);
      return (stream) => {
        const value = evaluate(stream);
        if (value !== undefined) claimOf(stream)[field] = Math.max(-most, Math.min(most, value));
        return Verdict.Next;
      };
    },
  };
}

export const PRIORITY_ACTIONS: readonly ActionKeyword[] = [
  priority('set-priority-class', 'priorityClass', 2047, 'Sets the class in a queue; lower classes go first.'),
  priority('set-priority-offset', 'priorityOffset', 524_287, 'Queues the request as if it came so many ms later.'),
];
