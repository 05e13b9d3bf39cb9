import { ConfigError } from '../../config/diagnostics.ts';
import { requireSystemCalls } from '../../config/system-calls.ts';
import type { Stream } from '../../core/stream.ts';
import { readOption } from '../../io/kernel/socket-options.ts';
import { QuicConnection } from '../../io/quic/connection.ts';
import type { Transport } from '../../io/transport.ts';
import { fetchWith } from '../rows.ts';
import type { FetchKeyword } from '../sample.ts';

/** Offsets in `struct tcp_info`. */
const FIELDS = { unacked: 24, sacked: 28, lost: 32, retrans: 36, fackets: 40, rtt: 68, rttvar: 72, reordering: 88 };
const INFO_SIZE = 92;
const LONGEST_SYN = 512;

function readField(transport: Transport | null | undefined, field: keyof typeof FIELDS): number | undefined {
  if (!transport || transport.closed) return undefined;
  if (transport instanceof QuicConnection) {
    const path = transport.statistics();
    return field === 'rtt' ? path?.rtt : field === 'lost' ? path?.lostPackets : undefined;
  }
  return readOption(transport.fd, 'info', INFO_SIZE)?.readUInt32LE(FIELDS[field]);
}

const SIDES = {
  fc: { needs: 'connection', peer: 'client', of: ({ session }: Stream) => session.transport },
  bc: { needs: 'server', peer: 'server', of: ({ upstream }: Stream) => upstream?.transport },
} as const;

function time(side: keyof typeof SIDES, field: 'rtt' | 'rttvar', what: string): FetchKeyword {
  const { needs, peer, of } = SIDES[side];
  const doc = `${what} to the ${peer} as the kernel measures it, in \`ms\` (the default) or \`us\`.`;
  return fetchWith(`${side}_${field}([<unit>])`, 'sint', needs, doc, ([unit]) => {
    requireSystemCalls(`${side}_${field}`);
    if (unit && unit !== 'ms' && unit !== 'us') throw new ConfigError(`the unit '${unit}' is neither 'ms' nor 'us'`);
    return (stream) => {
      const microseconds = readField(of(stream), field);
      return microseconds === undefined || unit === 'us' ? microseconds : Math.round(microseconds / 1000);
    };
  });
}

function counter(field: keyof typeof FIELDS, what: string): FetchKeyword {
  return fetchWith(
    `fc_${field}`,
    'sint',
    'connection',
    `The kernel's count of ${what} on the client connection.`,
    () => {
      requireSystemCalls(`fc_${field}`);
      return ({ session }) => readField(session.transport, field);
    },
  );
}

/** What the kernel knows of a TCP connection. Of a QUIC one, the round-trip time and the losses are known. */
export const kernelFetches: readonly FetchKeyword[] = [
  ...(['fc', 'bc'] as const).flatMap((side) => [
    time(side, 'rtt', 'The round-trip time'),
    time(side, 'rttvar', 'The variation of the round-trip time'),
  ]),
  counter('unacked', 'unacknowledged segments'),
  counter('sacked', 'selectively acknowledged segments'),
  counter('lost', 'lost segments'),
  counter('retrans', 'segments being sent again'),
  counter('fackets', 'forward acknowledgements'),
  counter('reordering', 'segments by which the order may be off'),
  fetchWith(
    'fc_saved_syn',
    'bin',
    'connection',
    "The client's SYN packet, under `tcp-ss`. It can be read once.",
    () => {
      requireSystemCalls('fc_saved_syn');
      return ({ session: { transport } }) => {
        const packet = transport && !transport.closed ? readOption(transport.fd, 'savedSyn', LONGEST_SYN) : undefined;
        return packet?.length ? packet : undefined;
      };
    },
  ),
];
