import type { ActionKeyword } from '../../../core/action.ts';
import { Verdict } from '../../../core/rule.ts';
import { compileAmount } from '../amount.ts';

const TIMEOUTS = ['client', 'connect', 'queue', 'server', 'tarpit', 'tunnel'] as const;
const MAX_RETRIES = 100;

/** The actions that change a setting for one stream. */
export const TUNING_ACTIONS: readonly ActionKeyword[] = [
  {
    name: 'set-timeout',
    args: `${TIMEOUTS.join('|')} <time>|<expression>`,
    sets: ['httpRequest', 'httpResponse'],
    doc: 'Changes a timeout for this stream; an expression gives milliseconds.',
    compile(args, scope) {
      const name = args.oneOf(TIMEOUTS);
      const amount = compileAmount(args, scope, 'time');
      const field = `${name}Timeout` as const;
      return (stream) => {
        const time = amount(stream);
        if (time === undefined) return Verdict.Next;
        stream.overrideTimeout(field, time);
        return Verdict.Next;
      };
    },
  },
  {
    name: 'set-retries',
    args: '<number>|<expression>',
    sets: ['tcpRequest', 'httpRequest'],
    doc: `Changes \`retries\` for this stream, to at most ${MAX_RETRIES}.`,
    compile(args, scope) {
      const amount = compileAmount(args, scope, 'integer');
      return (stream) => {
        const retries = amount(stream);
        if (retries !== undefined && retries <= MAX_RETRIES) stream.override().retries = retries;
        return Verdict.Next;
      };
    },
  },
  {
    name: 'disable-l7-retry',
    args: '',
    sets: ['httpRequest'],
    doc: 'Never sends this request a second time; only a failure to connect is retried.',
    compile: () => (stream) => {
      stream.override().noReplay = true;
      return Verdict.Next;
    },
  },
  {
    name: 'set-nice',
    args: '<number>',
    sets: ['tcpRequest', 'httpRequest', 'tcpResponse', 'httpResponse'],
    doc: 'A tuning hint with no effect here.',
    hint: true,
    compile(args, scope) {
      args.integer(-1024, 1024);
      scope.warn("'set-nice' is a tuning hint that has no effect in Fairlead");
      return () => Verdict.Next;
    },
  },
];
