// What the kernel does not take at once waits in blocks that are used again, so a slow reader makes no garbage.
import { clock } from './clock.ts';
import { Timer } from './timer.ts';

export const BLOCK_SIZE = 64 * 1024;
const SMALL_REMAINDER = 8 * 1024;
const MAX_SPARE_BLOCKS = 256;
const SPARE_LIFETIME = 30_000;
const spareBlocks: Buffer[] = [];
const spareTimer = new Timer({ onTimer: () => void spareBlocks.splice(0) });

/** Copies at most `BLOCK_SIZE` bytes to the start of a block. */
export function copyToBlock(source: Buffer, start: number, end: number): Buffer {
  const length = end - start;
  const block =
    length > SMALL_REMAINDER
      ? (spareBlocks.pop() ?? Buffer.allocUnsafeSlow(BLOCK_SIZE))
      : Buffer.allocUnsafeSlow(length);
  source.copy(block, 0, start, end);
  return block;
}

export function recycle(block: Buffer): void {
  if (block.length !== BLOCK_SIZE || spareBlocks.length >= MAX_SPARE_BLOCKS) return;
  spareBlocks.push(block);
  spareTimer.ensure(clock.now + SPARE_LIFETIME);
}
