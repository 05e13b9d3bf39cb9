import type { RuntimeCommand } from '../../../core/commands/command.ts';
import type { MasterRuntime } from '../../../core/master-runtime.ts';
import { type Family, quote } from '../family.ts';
import { Column, describeOutcome, DURATION, type Histogram, unitOf } from './measures.ts';
import { type Fact, routeSettingsOf, type RouteSettings } from './section.ts';
import type { Labelled } from './totals.ts';

/** `counts` has one entry for each bound and one for all, each including those before it. */
function readHistogram({ start, bounds, measure }: Histogram, row: readonly number[]) {
  let total = 0;
  const counts = row.slice(start, start + bounds.length + 1).map((count) => (total += count));
  return { counts, sum: (row[start + bounds.length + 1] ?? 0) / unitOf(measure) };
}

const boundsOf = ({ bounds, measure }: Histogram): number[] => bounds.map((bound) => bound / unitOf(measure));

export function routeFamilies({ config, stats }: MasterRuntime): Family[] {
  const names = routeSettingsOf(config)?.labels ?? [];
  const all = stats.routes.snapshot(config).flatMap(({ labels, series }) => {
    const route = names.map(({ name }, index) => `${name}=${quote(labels[index] ?? '')}`).join(',');
    return Array.from(series, ([outcome, row]) => {
      const { method, status } = describeOutcome(outcome);
      return { labels: `${route},method="${method}",status="${status}"`, row };
    });
  });
  const counter = (name: string, help: string, column: Column): Family => ({
    name: `fairlead_route_${name}_total`,
    help,
    samples: () => all.map(({ labels, row }) => `{${labels}} ${row[column]}`),
  });
  const bounds = [...boundsOf(DURATION), '+Inf'];
  return [
    counter('requests', 'Requests by route, method and status', Column.Requests),
    counter('received_bytes', 'Bytes of requests, with their heads', Column.BytesIn),
    counter('sent_bytes', 'Bytes of responses, with their heads', Column.BytesOut),
    {
      name: 'fairlead_route_request_duration_seconds',
      type: 'histogram',
      help: "Time from a request's first byte to its response's last",
      *samples() {
        for (const { labels, row } of all) {
          const { counts, sum } = readHistogram(DURATION, row);
          for (const [index, bound] of bounds.entries()) yield `_bucket{${labels},le="${bound}"} ${counts[index]}`;
          yield `_sum{${labels}} ${sum}`;
          yield `_count{${labels}} ${counts.at(-1)}`;
        }
      },
    },
  ];
}

function* jsonLines(settings: RouteSettings, routes: readonly Labelled[]): Iterable<string> {
  const named = (facts: readonly Fact[], values: readonly string[]) =>
    Object.fromEntries(facts.map(({ name }, index) => [name, values[index]]));
  for (const { labels, notes, series } of routes) {
    const route = { ...named(settings.labels, labels), ...named(settings.notes, notes) };
    for (const [outcome, row] of series) {
      const histograms = Object.fromEntries(settings.histograms.map((each) => [each.name, readHistogram(each, row)]));
      yield `${JSON.stringify({ route, ...describeOutcome(outcome), requests: row[Column.Requests], histograms })}\n`;
    }
  }
}

export const SHOW_ROUTES: RuntimeCommand = {
  name: 'show x-routes',
  args: '',
  doc: 'Prints each series of the `x-routes` section as a line of JSON.',
  level: 'user',
  async run(_args, { master }) {
    await master.stats.collect();
    const settings = routeSettingsOf(master.config);
    return settings ? jsonLines(settings, master.stats.routes.snapshot(master.config)) : '';
  },
};
