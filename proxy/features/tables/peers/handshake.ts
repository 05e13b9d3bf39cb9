import type { Socket } from 'node:net';

export const enum Status {
  Accepted = 200,
  TryAgain = 300,
  BadProtocol = 501,
  BadVersion = 502,
  /** The connecting peer asked for a name that is not ours. */
  WrongName = 503,
  /** The connecting peer is not in our `peers` section. */
  Unknown = 504,
}

const MAX_HANDSHAKE = 1024;
const HANDSHAKE_TIMEOUT = 5000;

export function hello(remote: string, local: string): string {
  return `HAProxyS 2.1\n${remote}\n${local} ${process.pid} 1\n`;
}

export interface Hello {
  caller: string;
  /** Version 2.0 has none. */
  heartbeats: boolean;
}

export function parseHello([protocol = '', wanted, from = '']: readonly string[], local: string): Hello | Status {
  if (!protocol.startsWith('HAProxyS ')) return Status.BadProtocol;
  if (!/^HAProxyS 2\.[01]$/.test(protocol)) return Status.BadVersion;
  if (wanted !== local) return Status.WrongName;
  if (!from.includes(' ')) return Status.BadProtocol;
  return { caller: from.slice(0, from.indexOf(' ')), heartbeats: protocol.endsWith('1') };
}

/** Gives the first lines and the bytes that came after them. A socket that is too slow or sends too much is closed. */
export function readLines(socket: Socket, count: number, done: (lines: string[], rest: Buffer) => void): void {
  let text = '';
  const timer = setTimeout(() => socket.destroy(), HANDSHAKE_TIMEOUT).unref();
  const onData = (chunk: Buffer): void => {
    text += chunk.toString('latin1');
    const lines = text.split('\n', count + 1);
    if (lines.length <= count) {
      if (text.length > MAX_HANDSHAKE) socket.destroy();
      return;
    }
    clearTimeout(timer);
    socket.off('data', onData);
    lines.pop();
    done(
      lines.map((line) => line.replace(/\r$/, '')),
      Buffer.from(text.slice(lines.join('\n').length + 1), 'latin1'),
    );
  };
  socket.on('data', onData).once('close', () => clearTimeout(timer));
}
