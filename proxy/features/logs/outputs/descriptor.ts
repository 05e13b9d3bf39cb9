import { createWriteStream, fstatSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { describeFileError } from '../../../config/files.ts';
import { keepOutputNonBlocking, say } from '../../../io/console.ts';
import { drained, type Dropped, type Output, writeOrDrop } from './output.ts';

/** Never closed, because a later config may name the descriptor again. */
const streams = new Map<number, Writable | null>();

function open(fd: number): Writable | null {
  if (fd === 1 || fd === 2) return fd === 1 ? process.stdout : process.stderr;
  try {
    const stats = fstatSync(fd);
    if (stats.isFIFO() || stats.isSocket()) return new Socket({ fd, readable: false }).on('error', () => {}).unref();
    if (!stats.isFile() && !stats.isCharacterDevice()) throw new Error('it is not a file, pipe or socket');
    return createWriteStream('', { fd, autoClose: false }).on('error', () => {});
  } catch (error) {
    say('warning', `cannot log to fd@${fd}: ${describeFileError(error)}`);
    return null;
  }
}

export function descriptorOutput(fd: number, dropped: Dropped): Output {
  if (!streams.has(fd)) streams.set(fd, open(fd));
  const stream = streams.get(fd);
  return {
    write(bytes, lines) {
      if (!stream) return dropped(lines);
      if (fd <= 2) keepOutputNonBlocking();
      writeOrDrop(stream, bytes, lines, dropped);
    },
    isEmpty: () => !stream?.writableLength,
    close: () => (stream ? drained(stream) : Promise.resolve()),
  };
}
