import { networkInterfaces } from 'node:os';
import { listenerId } from '../../core/listener-id.ts';
import type { Session } from '../../core/session.ts';
import type { Stream } from '../../core/stream.ts';
import { clock } from '../../io/clock.ts';
import { type Endpoint, IpAddress, UNIX_ENDPOINT } from '../../io/ip.ts';
import { fetchOf } from '../rows.ts';
import type { FetchKeyword, Needs } from '../sample.ts';

declare module '../../core/slots.ts' {
  interface SessionSlots {
    /** The addresses that `tcp-request connection` rules have set. Later rules and a PROXY header leave them alone. */
    connectionEnds: { source?: Endpoint; destination?: Endpoint } | null;
  }
}

let own = { addresses: new Set<string>(), readAt: -Infinity };

export function setConnectionEnd(session: Session, end: 'source' | 'destination', endpoint: Endpoint): void {
  session.connectionEnds = { ...session.connectionEnds, [end]: endpoint };
}

/** The kernel forgets the peer of a connection that has been reset. */
function realSource({ transport, proxyHeader, source }: Session): Endpoint {
  const remote = transport?.remote();
  return remote && (remote.ip || proxyHeader) ? remote : source;
}

function isLocal({ ip }: Endpoint): boolean {
  const address = ip?.toV4() ?? ip;
  if (!address || (address.family === 4 && address.bytes[0] === 127)) return true;
  if (clock.now - own.readAt > 1000) {
    const all = Object.values(networkInterfaces()).flatMap((each) => each ?? []);
    own = { addresses: new Set(all.map((each) => IpAddress.fromSystem(each.address).text)), readAt: clock.now };
  }
  return own.addresses.has(address.text);
}

/** Where the stream's server is, also if it could not be reached. */
export function serverEndpoint(stream: Stream): Endpoint | undefined {
  if (stream.assignedAt < 0 || stream.server === null) return undefined;
  const destination = stream.runtime.dispatcher.destination(stream);
  if (!destination) return undefined;
  return 'path' in destination
    ? { ip: null, port: 0 }
    : { ip: IpAddress.parse(destination.host) ?? null, port: destination.port };
}

/** Our end of the connection to the server. */
export function outgoingEndpoint({ upstream }: Stream): Endpoint | undefined {
  return upstream?.transport && !upstream.transport.closed ? upstream.transport.local() : undefined;
}

function endpointFetches(
  name: string,
  needs: Needs,
  what: string,
  endpointOf: (stream: Stream) => Endpoint | undefined,
): FetchKeyword[] {
  const rows = [
    fetchOf(name, 'addr', needs, `The address of ${what}.`, (stream) => endpointOf(stream)?.ip ?? undefined),
    fetchOf(`${name}_port`, 'sint', needs, `The port of ${what}.`, (stream) => {
      const endpoint = endpointOf(stream);
      return endpoint?.ip ? endpoint.port : undefined;
    }),
  ];
  if (needs !== 'connection') return rows;
  return [
    ...rows,
    fetchOf(`${name}_is_local`, 'bool', needs, `Whether \`${name}\` is an address of this machine.`, (stream) =>
      isLocal(endpointOf(stream) ?? UNIX_ENDPOINT),
    ),
  ];
}

const httpMajor = (protocol: string | undefined): number | undefined =>
  protocol === undefined ? undefined : protocol === 'h3' ? 3 : protocol === 'h2' ? 2 : 1;

export const connectionFetches: readonly FetchKeyword[] = [
  ...endpointFetches(
    'src',
    'connection',
    'the client, as the PROXY header and rules have left it',
    (stream) => stream.source,
  ),
  ...endpointFetches(
    'dst',
    'connection',
    'what the client connected to, as the PROXY header and rules have left it',
    (stream) => stream.destination,
  ),
  ...endpointFetches(
    'fc_src',
    'connection',
    "the client connection's far end",
    ({ session }) => session.connectionEnds?.source ?? realSource(session),
  ),
  ...endpointFetches(
    'fc_dst',
    'connection',
    "the client connection's near end",
    ({ session }) => session.connectionEnds?.destination ?? session.connectedTo(),
  ),
  ...endpointFetches('bc_src', 'server', "the server connection's near end", outgoingEndpoint),
  ...endpointFetches('bc_dst', 'server', 'the server', serverEndpoint),
  fetchOf('fc_http_major', 'sint', 'connection', '2 if the client speaks HTTP/2, else 1.', ({ session }) =>
    httpMajor(session.protocol),
  ),
  fetchOf('bc_http_major', 'sint', 'server', '2 if the server speaks HTTP/2, else 1.', ({ upstream }) =>
    httpMajor(upstream?.protocol),
  ),
  fetchOf(
    'bc_reused',
    'bool',
    'server',
    'Whether an earlier request used the connection to the server.',
    ({ upstream }) => upstream?.reused,
  ),
  fetchOf(
    'fc_fd',
    'sint',
    'connection',
    "The client connection's file descriptor in its worker.",
    ({ session }) => session.transport?.fd,
  ),
  fetchOf('so_id', 'sint', 'connection', 'The id of the listening socket in its frontend.', listenerId),
  fetchOf(
    'so_name',
    'str',
    'connection',
    'The `name` on the `bind` line.',
    ({ session }) => session.listener.bind.name || undefined,
  ),
];
