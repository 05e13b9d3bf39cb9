import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Stream } from '../../core/stream.ts';
import { toText } from '../../expressions/cast.ts';
import { compileVariable } from '../../expressions/variables/variable.ts';
import { formatTraceParent, parseContext, type SpanContext } from './context.ts';

/** The place of one field of a context. */
interface Slot {
  get(stream: Stream): string | undefined;
  set(stream: Stream, value: string | undefined): void;
}

/** In the message that is being handled: the response once there is one. */
function headerSlot(name: string): Slot {
  return {
    get(stream) {
      const headers = (stream.response ?? stream.request)?.headers;
      return headers?.has(name) ? headers.getAll(name).join() : undefined;
    },
    set(stream, value) {
      const headers = (stream.response ?? stream.request)?.headers;
      if (value === undefined) headers?.delete(name);
      else headers?.set(name, value);
    },
  };
}

function variableSlot(name: string): Slot {
  const { get, set } = compileVariable(name);
  return { get: (stream) => toText(get(stream) ?? ''), set };
}

/** Where a context is read from or written to. */
export class Carrier {
  private readonly parent: Slot;
  private readonly state: Slot;
  private readonly baggage: Slot;

  constructor(slotFor: (field: string) => Slot) {
    this.parent = slotFor('traceparent');
    this.state = slotFor('tracestate');
    this.baggage = slotFor('baggage');
  }

  extract(stream: Stream): SpanContext {
    return parseContext(this.parent.get(stream), this.state.get(stream), this.baggage.get(stream));
  }

  inject(stream: Stream, context: SpanContext): void {
    this.parent.set(stream, formatTraceParent(context));
    this.state.set(stream, context.traceState || undefined);
    if (context.baggage !== '') this.baggage.set(stream, context.baggage);
  }

  clear(stream: Stream): void {
    for (const slot of [this.parent, this.state, this.baggage]) slot.set(stream, undefined);
  }
}

/** Reads `use-headers` and `use-vars`. A name that starts with `-` means the standard headers, without a prefix. */
export function readCarriers(name: string, args: Args): Carrier[] {
  if (!/^[\w.-]+$/.test(name))
    throw new ConfigError(`the context name '${name}' may have only letters, digits and _.-`);
  const prefix = name.toLowerCase();
  const kinds = new Set<string>(args.done ? ['use-headers'] : []);
  while (!args.done) kinds.add(args.oneOf(['use-headers', 'use-vars']));
  return [...kinds].map((kind) =>
    kind === 'use-vars'
      ? new Carrier((field) => variableSlot(`txn.${prefix.replaceAll('-', 'D')}.${field}`))
      : new Carrier((field) => headerSlot(prefix.startsWith('-') ? field : `${prefix}-${field}`)),
  );
}
