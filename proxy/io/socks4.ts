import { driver } from './chosen-driver.ts';
import type { Connected, ConnectOptions, Destination } from './driver.ts';
import { IpAddress } from './ip.ts';
import { NO_RECEIVER, type Transport } from './transport.ts';

const REPLY_SIZE = 8;
const GRANTED = 0x5a;
/** SOCKS servers that restrict who may connect know HAProxy by this user id. */
const USER = 'HAProxy\0';

export class Socks4Error extends Error {}

function connectRequest(destination: Destination): Buffer | null {
  const address = 'host' in destination ? IpAddress.parse(destination.host)?.bytes : undefined;
  if (!('host' in destination) || address?.length !== 4) return null;
  const { port } = destination;
  return Buffer.concat([Buffer.from([4, 1, port >> 8, port & 255, ...address]), Buffer.from(USER)]);
}

/** Calls `done` with a paused transport once the SOCKS server has connected, or else closes the transport. */
function handshake(transport: Transport, request: Buffer, done: Connected): void {
  let reply = Buffer.alloc(0);
  const fail = (message: string): void => {
    transport.destroy();
    done(null, new Socks4Error(`SOCKS4 Proxy ${message}`));
  };
  transport.receiver = {
    onData(buffer, start, end) {
      reply = Buffer.concat([reply, buffer.subarray(start, end)]);
      if (reply.length < REPLY_SIZE) return;
      if (reply[1] !== GRANTED) return fail('deny the request');
      transport.pause();
      transport.receiver = NO_RECEIVER;
      // A server that speaks first may have its greeting in the same read as the reply.
      if (reply.length > REPLY_SIZE) transport.unread(reply.subarray(REPLY_SIZE));
      done(transport, null);
    },
    onEnd: () => fail('read error during handshake'),
    onError: () => fail('read error during handshake'),
    onCongestion() {},
  };
  transport.write(request, 0, request.length);
  transport.resume();
}

/** Like the driver's `connect`, but through a SOCKS4 server if one is given. */
export function connectVia(
  socks: Destination | null,
  destination: Destination,
  options: ConnectOptions,
  done: Connected,
): () => void {
  if (socks === null) return driver.connect(destination, options, done);
  let cancel = driver.connect(socks, options, (transport, error) => {
    if (!transport) return done(null, error);
    const request = connectRequest(destination);
    cancel = () => transport.destroy();
    if (request) return handshake(transport, request, done);
    transport.destroy();
    done(null, new Socks4Error('SOCKS4 Proxy can reach only IPv4 addresses'));
  });
  return () => cancel();
}
