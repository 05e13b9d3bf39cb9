import { Args } from '../../../config/args.ts';
import type { Config } from '../../../config/config.ts';
import { ConfigError, type Place } from '../../../config/diagnostics.ts';
import type { SectionType } from '../../../config/keywords.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { lines } from '../../../core/commands/text.ts';
import { ringsOf } from '../ring.ts';
import { idleTraces, momentsOf, SOURCE_NAMES, type SourceName, SOURCES, type Trace, type Traces } from './sources.ts';
import { findSource, runTrace, SOURCES_HEADING, STATE_LETTERS, TRACE_USAGE } from './statement.ts';

interface TracesSection {
  place: Place;
  statements: (readonly string[])[];
}

function sinksOf(config: Config): string[] {
  return ['stdout', 'stderr', ...ringsOf(config).map(({ name }) => name)];
}

export const tracesSection: SectionType<TracesSection> = {
  name: 'traces',
  args: '',
  doc: 'Switches traces on from the start, for debugging.',
  open: (_args, { place }) => ({ place, statements: [] }),
  nameOf: ({ place }) => `${place.file}:${place.line}`,
  keywords: [
    {
      name: 'trace',
      args: TRACE_USAGE,
      doc: 'Does what the runtime command `trace` does.',
      parse({ statements }, args, scope) {
        const words = args.rest();
        statements.push(words);
        scope.link((config) => {
          const answer = runTrace(new Args(words), idleTraces(), sinksOf(config));
          if (answer !== '' && words[0] !== '0') throw new ConfigError(`'trace ${words.join(' ')}' is incomplete`);
        });
      },
    },
  ],
};

export function configuredTraces(config: Config): Traces {
  const traces = idleTraces();
  for (const { statements } of config.sections(tracesSection).values()) {
    for (const words of statements) runTrace(new Args(words), traces, sinksOf(config));
  }
  return traces;
}

function describeEvents(name: SourceName, trace: Trace): string {
  const rows = momentsOf(name).map((moment) => {
    const sign = (action: 'event' | 'start' | 'stop' | 'pause'): string => (trace[action].includes(moment) ? '+' : '-');
    const signs = `${sign('event')}        ${sign('start')}        ${sign('stop')}       ${sign('pause')}`;
    return `    ${SOURCES[name].events[moment]?.padEnd(12)} :        ${signs}`;
  });
  const heading = '  - event name   :     report    start    stop    pause';
  return lines([`Trace status for ${name}:`, `  - sink: ${trace.sink ?? 'none'}`, heading, ...rows]);
}

export const TRACE_COMMANDS: readonly RuntimeCommand[] = [
  {
    name: 'trace',
    args: `[${TRACE_USAGE}]`,
    doc: 'Starts, stops or narrows a trace, until the next reload.',
    level: 'operator',
    async run(args, { master }) {
      const traces = structuredClone(master.traces.settings);
      const answer = runTrace(args, traces, sinksOf(master.config));
      await master.traces.change(traces);
      return answer;
    },
  },
  {
    name: 'show trace',
    args: '[<source>]',
    doc: 'Shows the state of each trace, or the events of one.',
    level: 'user',
    run(args, { master }) {
      const { settings } = master.traces;
      const word = args.optional();
      const source = word === undefined ? null : findSource(word);
      if (source === undefined) throw new ConfigError('No such trace source');
      if (source !== null) return describeEvents(source, settings[source]);
      const row = (name: SourceName): string => {
        const { state, sink } = settings[name];
        return ` [${STATE_LETTERS[state]}] ${name.padEnd(10)} -> ${sink ?? 'none'}  [${SOURCES[name].doc}]`;
      };
      return lines([SOURCES_HEADING, ...SOURCE_NAMES.map(row)]);
    },
  },
];
