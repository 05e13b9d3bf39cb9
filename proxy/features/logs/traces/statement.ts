import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import { lines } from '../../../core/commands/text.ts';
import {
  LOCKS,
  MOMENTS,
  momentsOf,
  SOURCE_NAMES,
  type SourceName,
  SOURCES,
  type Trace,
  TRACE_LEVELS,
  type Traces,
  VERBOSITIES,
} from './sources.ts';

// The words after `trace`, which are the same in a `traces` section and on the runtime API.

export const TRACE_USAGE =
  '0 | <source> [sink <sink>] [level <level>] [verbosity <level>] [event|start|pause|stop <event>] [lock <criterion>] [follow <source>]…';

export const STATE_LETTERS = { stopped: '.', waiting: 'w', running: 'R' };
export const SOURCES_HEADING = 'Supported trace sources and states (.=stopped, w=waiting, R=running) :';

interface Subject {
  name: SourceName;
  trace: Trace;
  sinks: readonly string[];
}

interface Setting {
  set(word: string, subject: Subject): void;
  /** The answer when no value follows. */
  list(subject: Subject): string;
}

export function findSource(word: string): SourceName | undefined {
  // HAProxy takes this older name too.
  return word === 'qmux' ? 'qcm' : SOURCE_NAMES.find((name) => name === word);
}

function refuse(message: string): never {
  throw new ConfigError(message);
}

function pick<Word extends string>(word: string, choices: readonly Word[], what: string): Word {
  return choices.find((each) => each === word) ?? refuse(`${what} '${word}'. It is one of: ${choices.join(', ')}.`);
}

function menu(what: string, name: string, choices: readonly string[], current: string): string {
  const rows = choices.map((each) => `  ${each === current ? '*' : ' '} ${each}`);
  return lines([`Supported ${what} for source ${name}:`, ...rows]);
}

function changeState(action: 'start' | 'pause' | 'stop', trace: Trace): void {
  trace.state = ({ start: 'running', pause: 'waiting', stop: 'stopped' } as const)[action];
}

function eventSetting(action: 'event' | 'start' | 'pause' | 'stop'): Setting {
  return {
    set(word, { name, trace }) {
      if (word === 'now' && action !== 'event') return changeState(action, trace);
      const all = momentsOf(name);
      const event = word.replace(/^[-+!]/, '');
      const named = all.filter((moment) => event === 'any' || SOURCES[name].events[moment] === event);
      if (named.length === 0 && event !== 'none') refuse(`No such trace event '${event}'`);
      const kept = event === 'none' ? [] : trace[action].filter((moment) => !named.includes(moment));
      trace[action] = /^[-!]/.test(word) ? kept : [...kept, ...named];
      if (action === 'start' && trace.start.length > 0 && trace.state === 'stopped') trace.state = 'waiting';
    },
    list: ({ name, trace }) =>
      lines([
        `Supported events for source ${name} (+=enabled, -=disabled):`,
        ...momentsOf(name).map((moment) => {
          const sign = trace[action].includes(moment) ? '+' : '-';
          return `  ${sign} ${SOURCES[name].events[moment]?.padEnd(12)} : ${MOMENTS[moment].doc}`;
        }),
      ]),
  };
}

const SETTINGS = new Map<string, Setting>(
  Object.entries({
    event: eventSetting('event'),
    start: eventSetting('start'),
    pause: eventSetting('pause'),
    stop: eventSetting('stop'),
    level: {
      set: (word, { trace }) => void (trace.level = pick(word, TRACE_LEVELS, 'No such trace level')),
      list: ({ name, trace }) => menu('trace levels', name, TRACE_LEVELS, trace.level),
    },
    verbosity: {
      set(word, { trace }) {
        trace.verbosity = word === 'default' ? 'clean' : pick(word, VERBOSITIES, 'No such verbosity level');
      },
      list: ({ name, trace }) => menu('trace verbosities', name, VERBOSITIES, trace.verbosity),
    },
    lock: {
      set(word, { trace }) {
        trace.lock = word === 'nothing' ? null : pick(word, LOCKS, 'Unsupported lock-on criterion');
      },
      list: ({ name, trace }) => menu('lock-on criteria', name, ['nothing', ...LOCKS], trace.lock ?? 'nothing'),
    },
    follow: {
      set(word, { trace }) {
        trace.follows = word === 'none' ? null : (findSource(word) ?? refuse(`No such trace source '${word}'`));
      },
      list: ({ name, trace }) => menu('sources to follow', name, ['none', ...SOURCE_NAMES], trace.follows ?? 'none'),
    },
    sink: {
      set(word, subject) {
        if (word !== 'none' && !subject.sinks.includes(word)) refuse(`No such trace sink '${word}'`);
        subject.trace.sink = word === 'none' ? null : word;
      },
      list: ({ name, trace, sinks }) => menu('sinks', name, ['none', ...sinks], trace.sink ?? 'none'),
    },
  } satisfies Record<string, Setting>),
);

const FOR_ALL = ['sink', 'level', 'follow'];

/** Changes `traces`, and gives the answer. An incomplete statement is answered with what could come next. */
export function runTrace(args: Args, traces: Traces, sinks: readonly string[]): string {
  const word = args.optional();
  if (word === undefined) {
    const row = (name: SourceName): string =>
      ` [${STATE_LETTERS[traces[name].state]}] ${name.padEnd(10)} : ${SOURCES[name].doc}`;
    return lines([SOURCES_HEADING, ...SOURCE_NAMES.map(row)]);
  }
  if (word === '0') {
    for (const name of SOURCE_NAMES) traces[name].state = 'stopped';
    return 'All traces now stopped\n';
  }
  const names = word === 'all' ? SOURCE_NAMES : [findSource(word) ?? refuse(`No such trace source '${word}'`)];
  const subjects = names.map((name): Subject => ({ sinks, name, trace: traces[name] }));
  if (args.done) return lines(['Supported commands:', ...[...SETTINGS.keys()].map((name) => `  ${name}`)]);
  while (!args.done) {
    const keyword = args.next('a keyword');
    const setting = SETTINGS.get(keyword) ?? refuse(`Unknown trace keyword '${keyword}'`);
    if (word === 'all' && !FOR_ALL.includes(keyword)) refuse(`'${keyword}' not applicable to meta-source 'all'`);
    const value = args.optional();
    if (value === undefined) return setting.list(subjects[0]!);
    for (const subject of subjects) setting.set(value, subject);
  }
  return '';
}
