import { ConfigError } from '../../config/diagnostics.ts';
import type { Module } from '../../config/language.ts';
import { type ActionKeyword, STREAM_SETS } from '../../core/action.ts';
import { type Condition, Verdict } from '../../core/rule.ts';
import { describeSample } from '../../expressions/cast.ts';
import { compileNamedCondition } from '../../expressions/condition.ts';
import { converterWith } from '../../expressions/rows.ts';
import type { ConverterKeyword } from '../../expressions/sample.ts';
import { LOG_ALIASES } from './aliases.ts';
import { SHOW_EVENTS } from './events.ts';
import { LOG_CONVERTERS, LOG_FETCHES } from './fetches.ts';
import { forwardSection } from './forward/section.ts';
import { finishProxy, globalKeywords, LOG_FORMATS, proxyKeywords } from './keywords.ts';
import { isAbnormal } from './logs.ts';
import { profileSection } from './profile.ts';
import { DEBUG_RING, LOG_PROTO, ringSection } from './ring.ts';
import { LEVELS } from './settings.ts';
import { DO_LOG } from './steps.ts';
import { parseDestination, rawTarget } from './target.ts';
import { TRACE_COMMANDS, tracesSection } from './traces/keywords.ts';

const INFO = LEVELS.indexOf('info');

const actions: readonly ActionKeyword[] = [
  {
    name: 'set-log-level',
    args: '<level>',
    doc: "Sets the level of this stream's log line; `silent` leaves it out.",
    sets: STREAM_SETS,
    compile(args) {
      const name = args.oneOf([...LEVELS, 'silent']);
      const level = name === 'silent' ? name : LEVELS.indexOf(name);
      return (stream) => {
        stream.logState = level;
        return Verdict.Next;
      };
    },
  },
  DO_LOG,
];

const SITUATIONS = new Map<string, Condition>([
  ['error', isAbnormal],
  ['normal', (stream) => !isAbnormal(stream)],
  ['forwarded', ({ server, connectedAt }) => server !== null && connectedAt >= 0],
  ['toapplet', ({ serviceName }) => serviceName !== null],
  [
    'processed',
    ({ server, connectedAt, serviceName }) => serviceName !== null || (server !== null && connectedAt >= 0),
  ],
  ['stopping', ({ runtime }) => runtime.stopping],
]);

const converters: readonly ConverterKeyword[] = [
  converterWith(
    'debug([<prefix>[,<destination>]])',
    'any',
    'same',
    'Writes the input to `stdout`, `stderr` or a ring (by default `buf0`), and hands it on.',
    ([prefix, sink], scope) => {
      const destination = parseDestination(
        sink === 'stdout' || sink === 'stderr' ? sink : `ring@${sink || DEBUG_RING.name}`,
        scope,
      );
      const target = rawTarget(destination);
      return (value, stream) => {
        const { type, text } = describeSample(value);
        stream.runtime.logs?.say(stream, [target], INFO, `[debug] ${prefix || 'debug'}: type=${type} <${text}>`);
        return value;
      };
    },
  ),
  converterWith(
    'when(<situation>[,<acl>])',
    'any',
    'same',
    'Hands the input on only in a situation such as `error`, `!forwarded` or `acl,<name>`.',
    ([word = '', acl], scope) => {
      const name = word.replace(/^!/, '');
      const holds = name === 'acl' && acl ? compileNamedCondition([acl], scope) : SITUATIONS.get(name);
      if (!holds)
        throw new ConfigError(`'${name}' is not one of ${[...SITUATIONS.keys()].join(', ')} and 'acl,<name>'`);
      return (value, stream) => (holds(stream) === (name === word) ? value : undefined);
    },
  ),
];

export const logModule: Module = {
  variables: Object.fromEntries(Object.entries(LOG_FORMATS).map(([name, format]) => [`HAPROXY_${name}_FMT`, format])),
  global: globalKeywords,
  proxy: proxyKeywords,
  server: [LOG_PROTO],
  sections: [ringSection, profileSection, forwardSection, tracesSection],
  aliases: LOG_ALIASES,
  fetches: LOG_FETCHES,
  converters: [...converters, ...LOG_CONVERTERS],
  actions,
  commands: [SHOW_EVENTS, ...TRACE_COMMANDS],
  finishProxy,
};
