import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer, isIPv6 } from 'node:net';
import { pause } from '../source/backoff.ts';
import { canonical } from './address-range.ts';
import { type Port, portKey } from './scheme.ts';

const PROBE_MS = 2000;

/** The socket that an alert of our proxy or of HAProxy says could not be bound. */
export function failedBind(alert: string): { address: string | undefined; port: number; udp: boolean } | undefined {
  const [, host, port] = /cannot bind (?:UDP )?socket .*?([\da-f.:*[\]]*):(\d+)(?=\]|: |$)/i.exec(alert) ?? [];
  if (host === undefined) return undefined;
  return {
    address: canonical(host.replaceAll(/[[\]]/g, '')),
    port: Number(port),
    udp: /UDP socket|(udp|quic)[46]?@/.test(alert),
  };
}

/** The ports that the proxy could not bind. It shares our network, so we can try them ourselves until they are free. */
export class UnbindablePorts {
  private readonly keys = new Set<string>();

  constructor(private readonly onFree: () => void) {}

  has(address: string | undefined, port: Port): boolean {
    return this.keys.has(`${address} ${portKey(port)}`);
  }

  async add(address: string | undefined, port: Port, isWanted: () => boolean): Promise<void> {
    const key = `${address} ${portKey(port)}`;
    this.keys.add(key);
    do await pause(PROBE_MS);
    while (isWanted() && !(await canBind(address, port)));
    this.keys.delete(key);
    this.onFree();
  }
}

async function canBind(address: string | undefined, { protocol, port }: Port): Promise<boolean> {
  const socket =
    protocol === 'TCP'
      ? createServer((client) => client.destroy()).listen(port, address)
      : createSocket(address && isIPv6(address) ? 'udp6' : 'udp4').bind(port, address);
  const bound = await once(socket, 'listening').then(
    () => true,
    () => false,
  );
  await new Promise<void>((resolve) => socket.close(() => resolve()));
  return bound;
}
