import { toConfigText } from '../../config/diagnostics.ts';
import type { SideState } from '../../core/sides.ts';
import type { Stream } from '../../core/stream.ts';
import { cpuUsage } from '../../io/cpu-usage.ts';
import { fetchOf, fetchWith } from '../rows.ts';
import type { FetchKeyword, Needs } from '../sample.ts';
import { terminationEvents } from './termination-events.ts';

type SideOf = (stream: Stream) => SideState | null;

const serverSide: SideOf = ({ upstream, formerUpstream, serviceName }) =>
  serviceName === null ? (upstream ?? formerUpstream) : null;

function describe({ id = 0, resetCode, carrier }: SideState): string {
  const own = `id=${id} rst=${resetCode ?? '-'}`;
  if (!carrier) return own;
  const { streamCount, streamLimit, glitches, loss } = carrier;
  return `${own} streams=${streamCount}/${streamLimit} glitches=${glitches} loss=${loss ?? '-'}`;
}

/** `letter` is `f` for the frontend's side, and `b` for the backend's. */
function sideFetches(letter: string, peer: string, needs: Needs, sideOf: SideOf): FetchKeyword[] {
  const reading =
    <T>(read: (side: SideState) => T) =>
    (stream: Stream): T | undefined => {
      const side = sideOf(stream);
      return side ? read(side) : undefined;
    };
  const number = (name: string, doc: string, read: (side: SideState) => number | undefined): FetchKeyword =>
    fetchOf(`${letter}${name}`, 'sint', needs, doc, reading(read));
  return [
    number(
      'c_glitches',
      `The ${peer}'s faults in the protocol, on this connection.`,
      ({ carrier }) => carrier?.glitches,
    ),
    number('c_nb_streams', `The open streams of the ${peer}'s connection.`, ({ carrier }) => carrier?.streamCount ?? 1),
    number(
      'c_settings_streams_limit',
      `How many streams the ${peer}'s connection may have open.`,
      ({ carrier }) => carrier?.streamLimit ?? 1,
    ),
    number('s.id', `The stream's number on the ${peer}'s connection; 0 without multiplexing.`, ({ id }) => id ?? 0),
    number(
      's.rst_code',
      `The code with which the ${peer} has reset the stream.`,
      ({ resetCode }) => resetCode ?? undefined,
    ),
    fetchOf(
      `${letter}s.aborted`,
      'bool',
      needs,
      `Whether the ${peer} has reset the stream.`,
      (stream) => typeof sideOf(stream)?.resetCode === 'number',
    ),
    fetchWith(
      `${letter}s.debug_str([<layers>])`,
      'str',
      needs,
      `The state of the ${peer}'s side, for troubleshooting; all layers are always given.`,
      () => reading(describe),
    ),
  ];
}

export const sideStateFetches: readonly FetchKeyword[] = [
  ...sideFetches('f', 'client', 'connection', ({ client }) => client),
  ...sideFetches('b', 'server', 'server', serverSide),
  fetchOf(
    'req.bytes_out',
    'sint',
    'end',
    'The bytes sent to the server.',
    (stream) => (serverSide(stream)?.headBytesSent ?? 0) + stream.bodyBytesToServer,
  ),
  fetchOf(
    'res.bytes_in',
    'sint',
    'end',
    'The bytes from the server.',
    (stream) => (serverSide(stream)?.headBytesReceived ?? 0) + stream.serverBodyBytes,
  ),
  fetchOf('term_events', 'str', 'end', 'How each layer of both sides ended, for troubleshooting.', terminationEvents),
  fetchOf(
    'waiting_entity',
    'str',
    'end',
    'The place of the rule that was waiting when the stream failed, as `file:line`.',
    ({ waitingRule }) =>
      waitingRule ? `${toConfigText(waitingRule.place.file)}:${waitingRule.place.line}` : undefined,
  ),
  ...['thr', 'grp', 'proc'].map((scope) =>
    fetchOf(`cpu_usage_${scope}`, 'sint', 'connection', 'How busy this worker has been lately, in percent.', cpuUsage),
  ),
];
