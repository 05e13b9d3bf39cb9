import type { Filter, StreamEvent } from '../../core/filter.ts';
import type { RuleContext } from '../../core/rule.ts';
import type { Stream } from '../../core/stream.ts';
import type { Ref } from './engine/values.ts';
import type { LuaState } from './state.ts';

/** What scripts keep with one stream. It is a filter in order to hear of new data and of the stream's end. */
export class Attachment implements Filter {
  /** In TCP mode: how many of the client's waiting bytes a script has forwarded, and so no longer sees. */
  forwarded = 0;
  /** For the rule that is waiting: more data has come, or the stream has closed. */
  waiter: { wake(): void; cancel(): void } | null = null;
  private readonly privates = new Map<LuaState, Ref>();

  getPrivate(state: LuaState): Ref | undefined {
    return this.privates.get(state);
  }

  setPrivate(state: LuaState, value: Ref): void {
    const old = this.privates.get(state);
    if (old) state.vm.release(old);
    this.privates.set(state, value);
  }

  onBacklog(): void {
    this.waiter?.wake();
  }

  onEvent(_stream: Stream, event: StreamEvent): void {
    if (event === 'close') this.close();
  }

  close(): void {
    this.waiter?.cancel();
    // The log line, which is written next, may still call a fetch that reads them.
    queueMicrotask(() => {
      for (const [{ vm }, value] of this.privates) vm.release(value);
      this.privates.clear();
    });
  }
}

const isAttachment = (filter: Filter): filter is Attachment => filter instanceof Attachment;

export function findAttachment(stream: Stream): Attachment | undefined {
  return stream.findFilter(isAttachment);
}

export function attachTo(stream: RuleContext): Attachment {
  let attachment = findAttachment(stream);
  if (attachment) return attachment;
  stream.addFilter((attachment = new Attachment()));
  if (stream.closed) attachment.close();
  return attachment;
}
