import { ONE_HOLD } from '../../core/stage.ts';
import type { Stream } from '../../core/stream.ts';
import type { Direction } from '../../protocols/http/message.ts';

/** One filter's hold on the sender of a body. */
export class Hold {
  private readonly stream: Stream;
  private readonly ofRequest: boolean;
  private held = false;

  constructor(stream: Stream, direction: Direction) {
    this.stream = stream;
    this.ofRequest = direction === 'request';
  }

  /** The receiver is behind, or another filter is. `Filter.onRelease` is called when that may have changed. */
  get heldByOthers(): boolean {
    return (this.ofRequest ? this.stream.requestHolds : this.stream.responseHolds) !== (this.held ? ONE_HOLD : 0);
  }

  set(held: boolean): void {
    if (held === this.held) return;
    this.held = held;
    const { stream } = this;
    if (this.ofRequest && held) stream.holdRequest();
    else if (this.ofRequest) stream.releaseRequest();
    else if (held) stream.holdResponse();
    else stream.releaseResponse();
  }
}
