import { closeSync, openSync, readFileSync, readSync } from 'node:fs';

const [LARGE, TOO_LARGE] = [128 * 1024, 8 * 1024 * 1024];
const READY_AFTER = 200;

/**
 * Reads files whole. A long map is often followed by its next version, and most of the time of reading that goes to the
 * faults of fresh pages. So room for it is made ready in a quiet moment.
 */
export class LargeReads {
  private room: Buffer | null = null;
  private timer: NodeJS.Timeout | undefined;

  /** `size` is what the file had a moment ago. */
  read(path: string, size: number): Buffer {
    if (size < LARGE || size > TOO_LARGE) return readFileSync(path);
    const { room } = this;
    if (!room || room.length <= size || room.length > size * 1.5) {
      this.makeRoomLater(size);
      return readFileSync(path);
    }
    const descriptor = openSync(path, 'r');
    try {
      let filled = 0;
      for (let count = -1; count !== 0; filled += count) {
        if (filled === room.length) return readFileSync(path);
        count = readSync(descriptor, room, filled, room.length - filled, null);
      }
      this.room = null;
      this.makeRoomLater(size);
      return room.subarray(0, filled);
    } finally {
      closeSync(descriptor);
    }
  }

  private makeRoomLater(size: number): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(
      () => (this.room = Buffer.allocUnsafeSlow(size + (size >> 4)).fill(0)),
      READY_AFTER,
    ).unref();
  }
}
