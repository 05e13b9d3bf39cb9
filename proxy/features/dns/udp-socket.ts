import { createSocket, type Socket } from 'node:dgram';

/** A connected socket, or null where there is no route to the address. Connecting sends nothing. */
export function connectUdp(host: string, port: number): Promise<Socket | null> {
  const socket = createSocket(host.includes(':') ? 'udp6' : 'udp4').unref();
  return new Promise((resolve) => {
    const giveUp = (): void => {
      socket.close();
      resolve(null);
    };
    // Later errors say that the port was closed or the socket destroyed, which a timeout will show.
    socket.on('error', () => {}).once('error', giveUp);
    socket.once('connect', () => resolve(socket.off('error', giveUp))).connect(port, host);
  });
}

const isLocalOnly = (address: string): boolean => /^(127\.|0\.0\.0\.0$|::1?$)/.test(address);

/** Whether the kernel has a route to the address, and a source address that can be answered (RFC 6724, rule 1). */
export async function isReachable(address: string): Promise<boolean> {
  const socket = await connectUdp(address, 9);
  if (!socket) return false;
  const source = socket.address().address;
  socket.close();
  return isLocalOnly(address) || !isLocalOnly(source);
}

const MOST_QUERIES = 100;

/**
 * A socket for queries that are under way together. It closes with the last of them, because a socket can break for
 * good: Cilium destroys it when its DNS pod goes, and a NAT entry can lead to that pod for as long as it is in use.
 * A fresh source port also makes answers harder to forge.
 */
export class QuerySocket {
  private readonly socket: Promise<Socket | null>;
  private room = MOST_QUERIES;
  private pending = 0;

  /** It is connected, so that the kernel drops datagrams from anywhere else. */
  constructor(host: string, port: number, receive: (bytes: Buffer) => void) {
    this.socket = connectUdp(host, port).then((socket) => socket?.on('message', receive) ?? null);
  }

  get takesMore(): boolean {
    return this.room > 0;
  }

  /** `finish` must follow. */
  send(query: Buffer, onError: () => void): void {
    this.room--;
    this.pending++;
    const fail = (): void => {
      this.room = 0;
      onError();
    };
    void this.socket.then((socket) => (socket ? socket.send(query, (error) => error && fail()) : fail()));
  }

  finish(answered: boolean): void {
    if (--this.pending === 0 || !answered) this.room = 0;
    if (this.pending === 0) void this.socket.then((socket) => socket?.close());
  }
}
