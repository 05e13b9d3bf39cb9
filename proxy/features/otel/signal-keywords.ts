import type { Args } from '../../config/args.ts';
import { ConfigError, fromConfigText } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { compileInteger } from '../../expressions/compile.ts';
import type { Evaluate } from '../../expressions/sample.ts';
import {
  addStep,
  AttributeList,
  CONDITION,
  type Instrument,
  Rank,
  readCondition,
  readReference,
  readTime,
  readValue,
  type ScopeDraft,
  type ScopeKeyword,
} from './draft.ts';
import { AGGREGATIONS, INSTRUMENT_TYPES, type InstrumentConfig, SEVERITIES } from './pipeline-config.ts';
import { preciseTime } from './span.ts';

function parseBounds(text: string): number[] {
  const bounds = text
    .trim()
    .split(/\s+/)
    .map(Number)
    .sort((a, b) => a - b);
  if (bounds.every(Number.isFinite) && new Set(bounds).size === bounds.length) return bounds;
  throw new ConfigError(`the bounds '${text}' must be different numbers with spaces between them`);
}

function defineInstrument(type: InstrumentConfig['type'], draft: ScopeDraft, args: Args, scope: Scope): void {
  const name = args.next('the name of an instrument');
  if (!/^[a-z][\w./-]{0,254}$/i.test(name)) throw new ConfigError(`'${name}' is not a valid name for an instrument`);
  if (draft.shared.instruments.has(name)) throw new ConfigError(`another instrument is already named '${name}'`);
  const config: InstrumentConfig = { type, name, aggregation: 'default', description: '', unit: '', bounds: null };
  let value: Evaluate<number> | undefined;
  while (!args.atCondition) {
    const option = args.oneOf(['aggr', 'desc', 'unit', 'value', 'bounds']);
    if (option === 'aggr') config.aggregation = args.oneOf(AGGREGATIONS);
    else if (option === 'desc') config.description = fromConfigText(args.next('a description'));
    else if (option === 'unit') config.unit = args.next('a unit');
    else if (option === 'value') value = compileInteger(args.next('a sample expression'), scope);
    else config.bounds = parseBounds(args.next('the bounds of the buckets'));
  }
  if (!value) throw new ConfigError(`the instrument '${name}' needs a 'value'`);
  if (config.bounds && type !== 'hist_int') throw new ConfigError("only a 'hist_int' instrument has 'bounds'");
  draft.shared.instruments.set(name, { ...config, value, condition: readCondition(draft, args, scope) });
}

function updateInstrument(draft: ScopeDraft, args: Args, scope: Scope): void {
  const name = args.next('the name of an instrument');
  const attributes = new AttributeList().readAll(args, scope);
  const { instruments, checks } = draft.shared;
  let instrument: Instrument;
  const check = (): void => {
    if (!instruments.has(name)) throw new ConfigError(`no instrument is named '${name}'`);
    instrument = instruments.get(name)!;
  };
  checks.push({ place: scope.place, check });
  addStep(draft, Rank.Emit, args, scope, (trace, stream) => {
    const value = instrument.condition?.(stream) === false ? undefined : instrument.value(stream);
    if (value !== undefined) trace.pipeline.measure({ name, value, attributes: attributes.evaluate(stream) });
  });
}

function parseLogRecord(draft: ScopeDraft, args: Args, scope: Scope): void {
  const severityText = args.oneOf(SEVERITIES);
  const severity = SEVERITIES.indexOf(severityText) + 1;
  const extra = new AttributeList();
  let id = 0;
  let eventName: string | undefined;
  let spanName: string | undefined;
  let time: Evaluate<number> | undefined;
  for (;;) {
    if (args.accept('id')) id = args.integer();
    else if (args.accept('event')) eventName = fromConfigText(args.next('the name of an event'));
    else if (args.accept('span')) spanName = readReference(draft, args, scope);
    else if (args.accept('time')) time = readTime(args, scope);
    else if (args.accept('attr')) extra.read(args, scope);
    else break;
  }
  const body = readValue(args, scope);
  draft.shared.signals.add('logs');
  addStep(draft, Rank.Emit, args, scope, (trace, stream) => {
    if (severity < trace.model.pipeline.logs!.minSeverity) return;
    const attributes = extra.evaluate(stream);
    if (id > 0) attributes['event.id'] = id;
    trace.pipeline.addLog({
      severity,
      severityText: severityText.toUpperCase(),
      eventName,
      time: time?.(stream) ?? preciseTime(),
      body: body(stream),
      attributes,
      span: spanName === undefined ? undefined : trace.find(spanName),
    });
  });
}

export const SIGNAL_KEYWORDS: readonly ScopeKeyword[] = [
  {
    name: 'instrument',
    args:
      '<type> <name> value <sample> [aggr <aggregation>] [desc <text>] [unit <unit>] [bounds <numbers>] | ' +
      `update <name> [attr <key> <sample>]… ${CONDITION}`,
    doc: 'Defines a counter, gauge or histogram; with `update`, records its value.',
    parse(draft, args, scope) {
      const type = args.oneOf([...INSTRUMENT_TYPES, 'update']);
      draft.shared.signals.add('metrics');
      if (type === 'update') updateInstrument(draft, args, scope);
      else defineInstrument(type, draft, args, scope);
    },
  },
  {
    name: 'log-record',
    args: `<severity> [id <number>] [event <name>] [time [<unit>] <sample>] [span <name>] [attr <key> <sample>]… <sample>… ${CONDITION}`,
    doc: 'Emits a log record, tied to a span if one is named.',
    parse: parseLogRecord,
  },
];
