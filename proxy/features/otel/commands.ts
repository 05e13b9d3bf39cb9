import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../core/commands/command.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import { parseRate } from './model-file.ts';
import type { Controls } from './model.ts';
import { SIGNALS } from './pipeline.ts';
import { COUNTS, noCounts, type OtelCounts } from './worker.ts';

/** The totals of the running workers. */
export async function otelCounts({ workers }: MasterRuntime): Promise<OtelCounts> {
  const total = noCounts();
  for (const counts of await workers.gather(COUNTS, null)) {
    for (const signal of SIGNALS) {
      for (const name of ['exported', 'dropped', 'failed'] as const) total[signal][name] += counts[signal][name];
    }
    for (const name of ['traced', 'skipped', 'errors'] as const) total.streams[name] += counts.streams[name];
  }
  return total;
}

/** One line for each filter id. */
function describe(master: MasterRuntime, text: (controls: Controls) => string): string {
  const filters = new Map(
    master.config.proxies.flatMap(({ otel }) => otel.filters).map(({ id, controls }) => [id, controls]),
  );
  if (filters.size === 0) throw new ConfigError('No OpenTelemetry filter is configured.');
  return [...filters]
    .map(([id, controls]) => `flt-otel ${id}: ${text({ ...controls, ...master.otel.overrides })}\n`)
    .join('');
}

const state = ({ disabled }: Controls): string => (disabled ? 'disabled' : 'enabled');
const errors = ({ hardErrors }: Controls): string => (hardErrors ? 'hard-errors' : 'soft-errors');
const rate = (controls: Controls): string => `rate limit ${controls.rate.toFixed(2)}`;
const logging = (controls: Controls): string => `logging ${controls.logging}`;

/** `read` gives nothing where the command only asks. */
function control(
  name: string,
  args: string,
  doc: string,
  show: (controls: Controls) => string,
  read: (args: Args) => Partial<Controls> | null,
): RuntimeCommand {
  return {
    name: `flt-otel ${name}`,
    args,
    doc,
    level: 'admin',
    async run(words, { master }) {
      const before = describe(master, show);
      const change = read(words);
      if (!change) return before;
      await master.otel.override(change);
      return describe(master, show);
    },
  };
}

export const OTEL_COMMANDS: readonly RuntimeCommand[] = [
  control('enable', '', 'Switches the OpenTelemetry filters on.', state, () => ({ disabled: false })),
  control('disable', '', 'Switches the OpenTelemetry filters off for new streams.', state, () => ({ disabled: true })),
  control('hard-errors', '', "Makes an error end its stream's tracing.", errors, () => ({ hardErrors: true })),
  control('soft-errors', '', 'Lets tracing go on after an error.', errors, () => ({ hardErrors: false })),
  control('rate', '[<percentage>]', 'Shows or sets the share of streams that are traced.', rate, (args) =>
    args.done ? null : { rate: parseRate(args.next('a percentage')) },
  ),
  control('logging', '[on|off|dontlog-normal]', "Shows or sets the logging of the filters' errors.", logging, (args) =>
    args.done ? null : { logging: args.oneOf(['on', 'off', 'dontlog-normal']) },
  ),
  {
    name: 'flt-otel status',
    args: '',
    level: 'operator',
    doc: "Shows the OpenTelemetry filters' settings, and how much was exported and dropped.",
    async run(_args, { master }) {
      const settings = describe(master, (controls) =>
        [state, rate, errors, logging].map((show) => show(controls)).join(', '),
      );
      const lines = Object.entries(await otelCounts(master)).map(
        ([group, counts]) =>
          `${group}: ${Object.entries(counts)
            .map((pair) => pair.join('='))
            .join(' ')}\n`,
      );
      return settings + lines.join('');
    },
  },
];
