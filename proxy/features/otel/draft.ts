import type { Args } from '../../config/args.ts';
import { ConfigError, fromConfigText, type Place } from '../../config/diagnostics.ts';
import type { Keyword } from '../../config/keywords.ts';
import type { Scope } from '../../config/scope.ts';
import type { Condition } from '../../core/rule.ts';
import type { Stream } from '../../core/stream.ts';
import { toText } from '../../expressions/cast.ts';
import { compileCondition, compileExpression, compileFormat } from '../../expressions/compile.ts';
import type { Acl, Evaluate } from '../../expressions/sample.ts';
import type { ScopeModel, Step } from './model.ts';
import type { InstrumentConfig } from './pipeline-config.ts';
import type { SpanPlan } from './span-keywords.ts';
import type { Attributes, Value } from './span.ts';

/** The lines of a scope run in this order, wherever they stand. */
export const enum Rank {
  Extract,
  SetVariable,
  Span,
  Emit,
  Finish,
  Stop,
}

export interface Instrument extends InstrumentConfig {
  value: Evaluate<number>;
  condition: Condition | null;
}

/** What the sections of one filter share while they are compiled. */
export interface FilterDraft {
  readonly acls: Map<string, Acl>;
  readonly instruments: Map<string, Instrument>;
  /** The names of spans and contexts. */
  readonly names: Set<string>;
  readonly signals: Set<'traces' | 'metrics' | 'logs'>;
  /** They run after the last line, and throw a ConfigError. */
  readonly checks: { place: Place; check: () => void }[];
}

/** An `otel-scope` section while it is compiled. */
export interface ScopeDraft {
  readonly model: ScopeModel;
  readonly shared: FilterDraft;
  readonly acls: Map<string, Acl>;
  readonly steps: { rank: Rank; step: Step }[];
  span: SpanPlan | null;
}

export type ScopeKeyword = Keyword<ScopeDraft>;

export const CONDITION = '[if|unless <condition>]';

export function readCondition(draft: ScopeDraft, args: Args, scope: Scope): Condition | null {
  return compileCondition(args, scope, new Map([...draft.shared.acls, ...draft.acls]));
}

/** Reads the condition that ends the line, and adds the step under it. */
export function addStep(draft: ScopeDraft, rank: Rank, args: Args, scope: Scope, step: Step): void {
  const condition = readCondition(draft, args, scope);
  const guarded: Step = (trace, stream) => {
    if (!trace.waitsForContext && (condition === null || condition(stream))) step(trace, stream);
  };
  draft.steps.push({ rank, step: guarded });
}

/** Reads the name of a span or a context, which some line of the filter has to define. */
export function readReference({ shared }: ScopeDraft, args: Args, scope: Scope): string {
  const name = args.next('the name of a span or a context');
  const check = (): void => {
    if (!shared.names.has(name)) throw new ConfigError(`no span or context is named '${name}'`);
  };
  shared.checks.push({ place: scope.place, check });
  return name;
}

/** A sample expression, or a log format: either one with `%[…]` in it, or any that is wrapped in `%[` and `]`. */
function compileSample(text: string, scope: Scope): Evaluate {
  if (!text.includes('%[')) return compileExpression(text, scope).evaluate;
  return compileFormat(/^%\[%.*\]$/.test(text) ? text.slice(2, -1) : text, scope, 'text');
}

/** Joins the samples up to the condition, or up to one of the `stops`. Undefined if none has a value. */
export function readText(args: Args, scope: Scope, ...stops: string[]): Evaluate<string> {
  const parts = readSamples(args, scope, stops);
  return (stream) => join(parts, stream);
}

/** Likewise, but a lone sample keeps its type. Text comes out as Unicode. */
export function readValue(args: Args, scope: Scope): Evaluate<Value> {
  const parts = readSamples(args, scope, []);
  return toValue(parts.length === 1 ? parts[0]! : (stream) => join(parts, stream));
}

function readSamples(args: Args, scope: Scope, stops: readonly string[]): Evaluate[] {
  const parts: Evaluate[] = [];
  do parts.push(compileSample(args.next('a sample expression'), scope));
  while (!args.atCondition && !stops.includes(args.peek()!));
  return parts;
}

function join(parts: readonly Evaluate[], stream: Stream): string | undefined {
  let text: string | undefined;
  for (const part of parts) {
    const sample = part(stream);
    if (sample !== undefined) text = (text ?? '') + toText(sample);
  }
  return text;
}

function toValue(evaluate: Evaluate): Evaluate<Value> {
  return (stream) => {
    const sample = evaluate(stream);
    if (sample === undefined || typeof sample === 'number' || typeof sample === 'boolean') return sample;
    return typeof sample === 'bigint' ? Number(sample) : fromConfigText(toText(sample));
  };
}

/** Pairs of a key and one sample, as they follow `attr`. */
export class AttributeList {
  private readonly items: [string, Evaluate<Value>][] = [];

  read(args: Args, scope: Scope): void {
    const key = fromConfigText(args.next('the key of an attribute'));
    this.items.push([key, toValue(compileSample(args.next('a sample expression'), scope))]);
  }

  /** Up to the condition. `attr` begins the list, and may be repeated. */
  readAll(args: Args, scope: Scope): this {
    if (args.peek() !== 'attr') return this;
    while (!args.atCondition) {
      args.accept('attr');
      this.read(args, scope);
    }
    return this;
  }

  evaluate(stream: Stream): Attributes {
    const attributes: Attributes = {};
    for (const [key, evaluate] of this.items) {
      const value = evaluate(stream);
      if (value !== undefined) attributes[key] = value;
    }
    return attributes;
  }
}

const MILLISECONDS = new Map([
  ['s', 1000],
  ['ms', 1],
  ['us', 1e-3],
  ['ns', 1e-6],
]);

/** Reads `[<unit>] <sample>`, and gives milliseconds since 1970. */
export function readTime(args: Args, scope: Scope): Evaluate<number> {
  const factor = MILLISECONDS.has(args.peek() ?? '') ? MILLISECONDS.get(args.next('a unit'))! : 1000;
  const evaluate = compileSample(args.next('a sample expression'), scope);
  return (stream) => {
    const time = Number(toText(evaluate(stream) ?? '')) * factor;
    return time > 0 && time < 2 ** 43 ? time : undefined;
  };
}
