import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { defineAcl } from '../../expressions/acl.ts';
import { decodeUrl } from '../../expressions/text.ts';
import { compileVariable } from '../../expressions/variables/variable.ts';
import { readCarriers } from './carriers.ts';
import { findMember, formatTraceParent, type SpanContext } from './context.ts';
import {
  addStep,
  CONDITION,
  Rank,
  readCondition,
  readReference,
  readText,
  type ScopeDraft,
  type ScopeKeyword,
} from './draft.ts';
import { EVENTS, type Step } from './model.ts';
import { SIGNAL_KEYWORDS } from './signal-keywords.ts';
import { SPAN_KEYWORDS } from './span-keywords.ts';

function parseExtract(draft: ScopeDraft, args: Args): void {
  const name = args.next('the name of a context');
  const [carrier, other] = readCarriers(name, args);
  if (!carrier || other) throw new ConfigError("'extract' takes either 'use-headers' or 'use-vars'");
  draft.shared.names.add(name);
  const step: Step = (trace, stream) => {
    const context = carrier.extract(stream);
    const contexts = (trace.contexts ??= []);
    const known = contexts.findIndex((each) => each.name === name);
    contexts[known < 0 ? contexts.length : known] = { name, context, carrier };
    if (context.remote) trace.waitsForContext = false;
  };
  draft.steps.push({ rank: Rank.Extract, step });
}

function compileFinish(draft: ScopeDraft, args: Args, scope: Scope): Step {
  if (args.peek()?.startsWith('*')) {
    const which = args.oneOf(['*', '*req*', '*res*']);
    return (trace) => {
      for (let index = trace.spans.length - 1; index >= 0; index--) {
        const span = trace.spans[index]!;
        if (which === '*' || span.ofResponse === (which === '*res*')) trace.finish(span);
      }
    };
  }
  const name = readReference(draft, args, scope);
  return (trace, stream) => {
    const span = trace.findSpan(name);
    if (span) trace.finish(span);
    else trace.contexts?.find((each) => each.name === name)?.carrier.clear(stream);
  };
}

const flag = (on: boolean): string => (on ? '1' : '0');

const CONTEXT_FIELDS = new Map<string, (context: SpanContext, key?: string) => string | undefined>([
  ['trace-id', ({ traceId }) => traceId],
  ['span-id', ({ spanId }) => spanId],
  ['trace-flags', ({ sampled }) => `0${flag(sampled)}`],
  ['traceparent', (context) => context.traceId && formatTraceParent(context)],
  ['tracestate', ({ traceState }, key) => (key ? findMember(traceState, key) : traceState)],
  ['baggage', ({ baggage }, key) => (key ? decodeUrl(findMember(baggage, key)?.split(';')[0] ?? '', false) : baggage)],
  ['sampled', ({ sampled }) => flag(sampled)],
  ['valid', ({ traceId }) => flag(traceId !== '')],
  ['remote', ({ remote }) => flag(remote)],
]);

function parseContextVariable(draft: ScopeDraft, args: Args, scope: Scope): void {
  const variable = compileVariable(args.next('the name of a variable'));
  const name = readReference(draft, args, scope);
  const text = args.next('a field');
  const [, field = text, key] = /^(tracestate|baggage)\((.+)\)$/.exec(text) ?? [];
  const read = CONTEXT_FIELDS.get(field);
  if (!read) throw new ConfigError(`'${text}' is not one of ${[...CONTEXT_FIELDS.keys()].join(', ')}`);
  addStep(draft, Rank.Emit, args, scope, (trace, stream) => {
    const context = trace.find(name);
    const value = context && read(context, key);
    if (value) variable.set(stream, value);
  });
}

export const SCOPE_KEYWORDS: readonly ScopeKeyword[] = [
  ...SPAN_KEYWORDS,
  ...SIGNAL_KEYWORDS,
  {
    name: 'acl',
    args: '<name> <criterion> [<flag>…] [<pattern>…]',
    doc: 'Defines an ACL for this scope.',
    parse: ({ acls }, args, scope) => defineAcl(acls, args, scope),
  },
  {
    name: 'otel-event',
    args: `<event> ${CONDITION}`,
    doc: 'Names the event at which the scope runs.',
    parse(draft, args, scope) {
      if (draft.model.event) throw new ConfigError(`the scope '${draft.model.name}' has an event already`);
      draft.model.event = args.oneOf(EVENTS);
      draft.model.condition = readCondition(draft, args, scope);
    },
  },
  {
    name: 'idle-timeout',
    args: '<time>',
    doc: 'Sets how long a stream must be idle for `on-idle-timeout`.',
    parse: ({ model }, args) => void (model.idleTimeout = args.time()),
  },
  {
    name: 'extract',
    args: '<name> [use-headers|use-vars]',
    doc: 'Reads a W3C context from headers or variables, and gives it a name.',
    parse: parseExtract,
  },
  {
    name: 'finish',
    args: '<name>|*|*req*|*res* …',
    doc: 'Ends spans, or removes the headers or variables of an extracted context.',
    parse(draft, args, scope) {
      do draft.steps.push({ rank: Rank.Finish, step: compileFinish(draft, args, scope) });
      while (!args.done);
    },
  },
  {
    name: 'otel-stop',
    args: CONDITION,
    doc: 'Ends the open spans and switches the filter off for this stream.',
    parse: (draft, args, scope) => addStep(draft, Rank.Stop, args, scope, (trace) => trace.stop()),
  },
  {
    name: 'set-var',
    args: `<variable> <sample>… ${CONDITION}`,
    doc: "Sets a variable to text, before the scope's spans.",
    parse(draft, args, scope) {
      const variable = compileVariable(args.next('the name of a variable'));
      const text = readText(args, scope);
      addStep(draft, Rank.SetVariable, args, scope, (_, stream) => variable.set(stream, text(stream) ?? ''));
    },
  },
  {
    name: 'set-var-ctx',
    args: `<variable> <name> <field> ${CONDITION}`,
    doc: 'Sets a variable to a field of a span or a context, such as `trace-id`.',
    parse: parseContextVariable,
  },
  {
    name: 'unset-var',
    args: `<variable>… ${CONDITION}`,
    doc: "Removes variables, after the scope's other lines.",
    parse(draft, args, scope) {
      const variables = [compileVariable(args.next('the name of a variable'))];
      while (!args.atCondition) variables.push(compileVariable(args.next('a name')));
      addStep(draft, Rank.Finish, args, scope, (_, stream) => variables.forEach(({ set }) => set(stream, undefined)));
    },
  },
];
