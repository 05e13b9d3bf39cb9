import type { Args } from '../../../config/args.ts';
import type { Config } from '../../../config/config.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { Keyword, SectionType } from '../../../config/keywords.ts';
import type { Scope } from '../../../config/scope.ts';
import { compileText } from '../../../expressions/compile.ts';
import { readList } from '../../../expressions/patterns/catalog.ts';
import type { Matcher, PatternList } from '../../../expressions/patterns/list.ts';
import type { Evaluate } from '../../../expressions/sample.ts';
import { DURATION, endOf, type Histogram, MEASURES, unitOf } from './measures.ts';

export interface Fact {
  name: string;
  read: Evaluate<string>;
}

/** Says what a route is, what it is called, and what is counted for it. */
export interface RouteSettings {
  maps: PatternList[];
  aliases: Matcher[];
  labels: Fact[];
  notes: Fact[];
  histograms: Histogram[];
  maxSeries: number;
  /** The numbers in one series. */
  width: number;
  /** The same for two sections whose series can be added up. */
  layout: string;
}

function parseName(args: Args, taken: readonly { name: string }[]): string {
  const name = args.next('a name');
  if (!/^[a-z]\w*$/i.test(name)) throw new ConfigError(`the name '${name}' may hold only letters, digits and '_'`);
  if (taken.some((other) => other.name === name)) throw new ConfigError(`the name '${name}' is taken`);
  return name;
}

const OWN_LABELS = ['method', 'status', 'le'].map((name) => ({ name }));

function parseFact({ labels, notes }: RouteSettings, args: Args, scope: Scope): Fact {
  scope.phase = 'log';
  const name = parseName(args, [...labels, ...notes, ...OWN_LABELS]);
  return { name, read: compileText(args.next('an expression'), scope) };
}

function parseHistogram(settings: RouteSettings, args: Args): void {
  const name = parseName(args, settings.histograms);
  const measure = args.oneOf(MEASURES);
  const bounds = [args.next('a bound'), ...args.rest()].map((text) => {
    if (!/^\d+(\.\d+)?(e[+-]?\d+)?$/.test(text)) throw new ConfigError(`the bound '${text}' is not a number`);
    return Number((Number(text) * unitOf(measure)).toPrecision(12));
  });
  if (bounds.some((bound, index) => bound <= (bounds[index - 1] ?? -1))) throw new ConfigError('the bounds must rise');
  const histogram = { name, measure, bounds, start: settings.width };
  settings.histograms.push(histogram);
  settings.width = endOf(histogram);
}

const KEYWORDS: readonly Keyword<RouteSettings>[] = [
  {
    name: 'map',
    args: '<file>',
    doc: 'Counts each request that a rule looks up in this map, under the line that the last such look-up found.',
    parse({ maps }, args, scope) {
      const list = readList(args.next('a file'), true, scope);
      list.holdsRoutes = true;
      maps.push(list);
    },
  },
  {
    name: 'aliases',
    args: '<file>',
    doc: 'A map from keys to what `x-route` gives in their place.',
    parse: ({ aliases }, args, scope) =>
      void aliases.push(readList(args.next('a file'), true, scope).matcher('str', false)),
  },
  {
    name: 'label',
    args: '<name> <expression>',
    doc: 'Adds a label, which is worked out once for each line and backend. The first label names the tenant.',
    parse: (settings, args, scope) => void settings.labels.push(parseFact(settings, args, scope)),
  },
  {
    name: 'note',
    args: '<name> <expression>',
    doc: 'Like `label`, but only for `x-route_label` and `show x-routes`.',
    parse: (settings, args, scope) => void settings.notes.push(parseFact(settings, args, scope)),
  },
  {
    name: 'histogram',
    args: `<name> ${MEASURES.join('|')} <bound>…`,
    doc: 'Adds a histogram to each series, for `show x-routes`. Bounds are in seconds or bytes.',
    parse: parseHistogram,
  },
  {
    name: 'max-series',
    args: '<count>',
    doc: 'The most series of all tenants together; by default 20000.',
    parse: (settings, args) => void (settings.maxSeries = args.integer(0)),
  },
];

const NAME = 'x-routes';

export const routesSection: SectionType<RouteSettings> = {
  name: NAME,
  args: '',
  doc: 'Counts requests by route, method and status, where a route is a line of a map and a backend.',
  open: () => ({
    maps: [],
    aliases: [],
    labels: [],
    notes: [],
    histograms: [DURATION],
    maxSeries: 20_000,
    width: endOf(DURATION),
    layout: '',
  }),
  nameOf: () => NAME,
  keywords: KEYWORDS,
  finish(settings) {
    const { maps, labels, notes, histograms } = settings;
    if (maps.length === 0 || labels.length === 0) throw new ConfigError(`'${NAME}' needs a 'map' and a 'label'`);
    settings.layout = JSON.stringify([labels, notes, histograms]);
  },
};

export const routeSettingsOf = (config: Config): RouteSettings | undefined => config.sections(routesSection).get(NAME);
