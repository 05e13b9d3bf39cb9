// Decides when a body may go from socket to socket inside the kernel. It still passes through the stream, as
// `pipedBytes`, so it is counted, timed and framed like any other.
import { pipedBytes, preparePipe } from '../../io/kernel/splice.ts';
import type { Direction } from '../../protocols/http/message.ts';
import { Splice } from '../settings.ts';
import { Stage } from '../stage.ts';
import type { PipelineStream } from './stream.ts';

/** A read of this size starts splicing. Below it, a copy is cheaper than the second system call. */
export const LEAST_SPLICED = 4096;
/** Under `option splice-auto`, splicing lasts while reads are at least this large. */
const BULK = 32 * 1024;

const bitOf = (direction: Direction): Splice => (direction === 'request' ? Splice.Request : Splice.Response);

/** Call it for each piece of a body that is large, or that comes while the stream is splicing. */
export function noteBodyRead(stream: PipelineStream, direction: Direction, buffer: Buffer, size: number): void {
  const options = stream.frontend.forward.splice | stream.backend.forward.splice;
  if (options === 0) return;
  if (buffer === pipedBytes) stream.runtime.counters.spliced(stream, direction, size);
  const bit = bitOf(direction);
  if (!(options & bit) && !(options & Splice.Auto && size >= BULK)) return void (stream.splicing &= ~bit);
  const { client, upstream } = stream;
  if (stream.splicing & bit || !client.wire?.canSplice || !upstream?.wire?.canSplice) return;
  if (!preparePipe(stream.config.global.sockets.pipeSize)) return;
  stream.splicing |= bit;
  (direction === 'request' ? client.wire : upstream.wire).allowSplicing();
}

/** Whether the next bytes of a body would reach the other side's transport without being read or kept. */
export function maySplice(stream: PipelineStream, direction: Direction): boolean {
  if (!(stream.splicing & bitOf(direction)) || !stream.client.wire || !stream.upstream?.wire) return false;
  if (direction === 'response') return stream.stage === Stage.Forwarding && stream.responseSink === null;
  return stream.requestSink === null && stream.requestBody === null && stream.filteredBody === null;
}
