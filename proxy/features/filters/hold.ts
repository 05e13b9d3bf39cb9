import type { FilterContext } from '../../core/filter.ts';
import type { Direction } from '../../protocols/http/message.ts';

/** One filter's hold on the sender of a body. */
export class Hold {
  private readonly stream: FilterContext;
  private readonly direction: Direction;
  private held = false;

  constructor(stream: FilterContext, direction: Direction) {
    this.stream = stream;
    this.direction = direction;
  }

  /** The receiver is behind, or another filter is. `Filter.onRelease` is called when that may have changed. */
  get heldByOthers(): boolean {
    return this.stream.isHeld(this.direction, this.held ? 1 : 0);
  }

  set(held: boolean): void {
    if (held === this.held) return;
    this.held = held;
    if (held) this.stream.hold(this.direction);
    else this.stream.release(this.direction);
  }
}
