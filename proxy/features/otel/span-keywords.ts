import type { Args } from '../../config/args.ts';
import { ConfigError, fromConfigText } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import type { Stream } from '../../core/stream.ts';
import { hexEscaper } from '../../io/latin1.ts';
import { isToken } from '../../protocols/http/headers.ts';
import { type Carrier, readCarriers } from './carriers.ts';
import { withBaggage } from './context.ts';
import {
  AttributeList,
  CONDITION,
  Rank,
  readCondition,
  readReference,
  readText,
  readTime,
  readValue,
  type ScopeDraft,
  type ScopeKeyword,
} from './draft.ts';
import { preciseTime, type Recording, Span, SPAN_KINDS, STATUS_CODES } from './span.ts';
import type { StreamTrace } from './trace.ts';

/** Scopes that fire again and again, as on an idle stream, must not grow a span without end. */
const MAX_ITEMS = 128;

/** `since` is how many events the span had when the scope began. */
type Note = (recording: Recording, stream: Stream, trace: StreamTrace, since: number) => void;

/** A `span` line and the lines below it. */
export interface SpanPlan {
  readonly label: string;
  parent: string | null;
  kind: number;
  onlyIfOpen: boolean;
  /** From the `span` line: they apply only when it opens the span. */
  readonly links: Note[];
  /** They run only if the span is sampled. */
  readonly notes: Note[];
  /** Only the first status whose condition holds is set. */
  readonly statuses: ((recording: Recording, stream: Stream) => boolean)[];
  readonly baggage: ((span: Span, stream: Stream) => void)[];
  carriers: readonly Carrier[];
}

function runSpan(plan: SpanPlan, trace: StreamTrace, stream: Stream): void {
  if (trace.waitsForContext) return;
  let span = trace.findSpan(plan.label);
  if (!span || span.ended) {
    if (plan.onlyIfOpen) return;
    const parent = plan.parent === null ? null : trace.find(plan.parent);
    if (parent === undefined)
      return trace.fail(`the span '${plan.label}' has no parent: '${plan.parent}' was not opened`);
    span = new Span(plan.label, plan.kind, parent, trace.model.pipeline.traces!.sampler, stream.connectedAt >= 0);
    trace.open(span);
    if (span.recording) for (const link of plan.links) link(span.recording, stream, trace, 0);
  }
  const { recording } = span;
  if (recording) {
    const since = recording.events.length;
    for (const note of plan.notes) note(recording, stream, trace, since);
    for (const status of plan.statuses) if (status(recording, stream)) break;
  }
  for (const set of plan.baggage) set(span, stream);
  for (const carrier of plan.carriers) carrier.inject(stream, span);
}

function linkTo(name: string, attributes = new AttributeList()): Note {
  return ({ links }, stream, trace) => {
    const context = trace.find(name);
    if (context?.traceId && links.length < MAX_ITEMS) links.push({ context, attributes: attributes.evaluate(stream) });
  };
}

function parseSpan(draft: ScopeDraft, args: Args, scope: Scope): void {
  const label = args.next('the name of a span');
  const kind = SPAN_KINDS.indexOf('server');
  const plan: SpanPlan = {
    label,
    parent: null,
    kind,
    onlyIfOpen: false,
    links: [],
    notes: [],
    statuses: [],
    baggage: [],
    carriers: [],
  };
  draft.span = plan;
  while (!args.done) {
    const option = args.oneOf(['parent', 'link', 'root', 'kind', 'x-existing']);
    if (option === 'parent') plan.parent = readReference(draft, args, scope);
    else if (option === 'link') plan.links.push(linkTo(readReference(draft, args, scope)));
    else if (option === 'kind') plan.kind = SPAN_KINDS.indexOf(args.oneOf(SPAN_KINDS));
    else if (option === 'x-existing') plan.onlyIfOpen = true;
  }
  draft.shared.names.add(label);
  draft.shared.signals.add('traces');
  draft.steps.push({ rank: Rank.Span, step: (trace, stream) => runSpan(plan, trace, stream) });
}

/** A keyword that applies to the span above it. */
function spanKeyword(
  name: string,
  args: string,
  doc: string,
  parse: (plan: SpanPlan, args: Args, scope: Scope, draft: ScopeDraft) => void,
): ScopeKeyword {
  return {
    name,
    args,
    doc,
    parse(draft, words, scope) {
      if (!draft.span) throw new ConfigError(`'${name}' needs a 'span' line above it in the same scope`);
      parse(draft.span, words, scope, draft);
    },
  };
}

/** One that adds to what a sampled span records, under an optional condition. */
function noteKeyword(
  name: string,
  args: string,
  doc: string,
  compile: (args: Args, scope: Scope, draft: ScopeDraft) => Note,
): ScopeKeyword {
  return spanKeyword(name, `${args} ${CONDITION}`, doc, ({ notes }, words, scope, draft) => {
    const note = compile(words, scope, draft);
    const condition = readCondition(draft, words, scope);
    notes.push(
      condition
        ? (recording, stream, trace, since) => {
            if (condition(stream)) note(recording, stream, trace, since);
          }
        : note,
    );
  });
}

function compileEvent(args: Args, scope: Scope): Note {
  const name = fromConfigText(args.next('the name of an event'));
  const time = args.accept('time') ? readTime(args, scope) : null;
  const key = fromConfigText(args.next('the key of an attribute'));
  const text = readText(args, scope);
  return ({ events }, stream, _trace, since) => {
    let event = events.find((each, index) => index >= since && each.name === name);
    if (!event && events.length < MAX_ITEMS)
      events.push((event = { name, time: time?.(stream) ?? preciseTime(), attributes: {} }));
    const value = text(stream);
    if (event && value !== undefined) event.attributes[key] = fromConfigText(value);
  };
}

function compileException(args: Args, scope: Scope): Note {
  const type = fromConfigText(args.next('the type of the exception'));
  const message = args.accept('message') ? readText(args, scope, 'attr') : null;
  const extra = new AttributeList().readAll(args, scope);
  return ({ events }, stream) => {
    const attributes = extra.evaluate(stream);
    attributes['exception.type'] = type;
    if (message) attributes['exception.message'] = fromConfigText(message(stream) ?? '');
    if (events.length < MAX_ITEMS) events.push({ name: 'exception', time: preciseTime(), attributes });
  };
}

const escapeBaggage = hexEscaper(/[^!#$&-+\--:<-[\]-~]/, '%');

export const SPAN_KEYWORDS: readonly ScopeKeyword[] = [
  {
    name: 'span',
    args: '<name> [parent <name>] [link <name>] [root] [kind <kind>] [x-existing]',
    doc: 'Opens a span, or picks one that is open, for the lines below.',
    parse: parseSpan,
  },
  noteKeyword('attribute', '<key> <sample>…', 'Sets an attribute of the span.', (args, scope) => {
    const key = fromConfigText(args.next('a key'));
    const evaluate = readValue(args, scope);
    return ({ attributes }, stream) => {
      const value = evaluate(stream);
      if (value !== undefined) attributes[key] = value;
    };
  }),
  noteKeyword('x-name', '<sample>…', 'Sets the name under which the span is exported.', (args, scope) => {
    const text = readText(args, scope);
    return (recording, stream) => void (recording.name = fromConfigText(text(stream) ?? '') || recording.name);
  }),
  noteKeyword('event', '<name> [time [<unit>] <sample>] <key> <sample>…', 'Adds an event to the span.', compileEvent),
  noteKeyword(
    'exception',
    '<type> [message <sample>…] [attr <key> <sample>]…',
    'Adds an exception event to the span.',
    compileException,
  ),
  noteKeyword(
    'link',
    '<name>… [attr <key> <sample>]…',
    'Links the span to other spans or contexts.',
    (args, scope, draft) => {
      const names: string[] = [];
      do names.push(readReference(draft, args, scope));
      while (!args.atCondition && args.peek() !== 'attr');
      const attributes = new AttributeList().readAll(args, scope);
      const links = names.map((name) => linkTo(name, attributes));
      return (...given) => links.forEach((link) => link(...given));
    },
  ),
  spanKeyword(
    'status',
    `ignore|unset|ok|error [<sample>…] ${CONDITION}`,
    "Sets the span's status; the first line that applies wins.",
    (plan, args, scope, draft) => {
      const word = args.oneOf([...STATUS_CODES, 'ignore']);
      const text = args.atCondition ? null : readText(args, scope);
      const condition = readCondition(draft, args, scope);
      plan.statuses.push((recording, stream) => {
        if (condition && !condition(stream)) return false;
        if (word !== 'ignore')
          recording.status = { code: STATUS_CODES.indexOf(word), message: fromConfigText(text?.(stream) ?? '') };
        return true;
      });
    },
  ),
  spanKeyword(
    'baggage',
    `<key> <sample>… ${CONDITION}`,
    "Sets an item that the span's children and `inject` pass on.",
    (plan, args, scope, draft) => {
      const key = args.next('a key');
      if (!isToken(key)) throw new ConfigError(`'${key}' cannot be a baggage key: it must be an HTTP token`);
      const text = readText(args, scope);
      const condition = readCondition(draft, args, scope);
      plan.baggage.push((span, stream) => {
        const value = condition && !condition(stream) ? undefined : text(stream);
        if (value !== undefined) span.baggage = withBaggage(span.baggage, key, escapeBaggage(value));
      });
    },
  ),
  spanKeyword(
    'inject',
    '<name> [use-headers] [use-vars]',
    "Writes the span's context into headers or variables.",
    (plan, args, _scope, draft) => {
      if (plan.carriers.length > 0) throw new ConfigError(`the span '${plan.label}' is injected twice`);
      const name = args.next('the name of a context');
      draft.shared.names.add(name);
      plan.carriers = readCarriers(name, args);
    },
  ),
];
