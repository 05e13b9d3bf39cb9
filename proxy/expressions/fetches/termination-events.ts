// `term_events` lists seven layers: the client's socket (f), its connection (m), its end of the stream (e), the stream
// (s for the client's half, S for the server's), and the server's three in capitals. A digit after the letter is an event:
//   1 we shut it           2 the peer ended it          3 it broke            5 the peer ended it within a message
//   6 it broke within one  7 a time-out or a refusal    8 a rule or a reset   9 a fault in the protocol
// The layers do not record these as they happen. They follow from how the two sides were lost.
import type { Stream } from '../../core/stream.ts';

/** The three layers of one side, from the socket inwards, and the stream's events if that side ended it. */
type Events = [socket: string, connection: string, end: string, stream?: string];

const QUIET: Events = ['', '', ''];

function ofClient({ client, session, requestEnded, cause, isHttp }: Stream): Events {
  const { loss, closing } = client.carrier ?? { loss: null, closing: !isHttp };
  const isH1 = session.protocol !== 'h2' && session.protocol !== 'h3';
  const whole = requestEnded;
  const aborted = whole ? 's2s1S1' : 's5s1S1';
  if (typeof client.resetCode === 'number') return ['', '', whole ? 'e8e2e1' : 'e8e5e1', aborted];
  if (loss === 'invalid') return ['f1', 'm1', 'e9e1', 's6s1s9S1'];
  if (loss === 'closed' && cause === 'C') {
    const inner = whole ? (['e2e1', 's2S1s1'] as const) : (['e5e1', aborted] as const);
    return isH1 ? ['f2f1', whole ? 'm2m1' : 'm5m1', ...inner] : ['f2', 'm5', ...inner];
  }
  if (loss === 'broken') {
    if (!whole) return ['f3', isH1 ? 'm6m1' : 'm6', 'e6e1', aborted];
    return isH1 ? ['f3', 'm1', 'e1', 's3s1S1'] : ['f3', 'm6', 'e3e1', aborted];
  }
  return isH1 && closing ? ['f1', 'm1', 'e1'] : ['', '', 'e1'];
}

function ofServer(stream: Stream): Events {
  const { connectError, responseEnded, cause, serviceName } = stream;
  const side = serviceName === null ? (stream.upstream ?? stream.formerUpstream) : null;
  if (!side) return connectError === null ? ['-', '-', ''] : ['F7', '', ''];
  const { loss, closing } = side.carrier ?? { loss: null, closing: true };
  if (side.protocol === 'h2' || side.protocol === 'h3') {
    if (responseEnded && cause === '-') return ['', '', 'E2E1', 'S2s1'];
    if (typeof side.resetCode === 'number') return ['', '', 'E8E5E1', 'S5s1'];
    if (loss === 'closed') return ['F2', 'M5', 'E5E1', 'S5s1'];
    if (loss === 'broken') return ['F3', 'M6', 'E6E1', 'S5s1'];
    return cause === 'P' && stream.serverStatus === 0 ? ['', '', 'E9E5E1', 'S5S9s1'] : ['', '', 'E1'];
  }
  if (loss === 'invalid') return ['F1', 'M1', 'E9E1', 'S6S1S9s1'];
  if (loss === 'broken') return ['F3', 'M6M1', 'E6E1', 'S5s1'];
  if (loss === 'closed') return cause === 'S' ? ['F2F1', 'M5M1', 'E5E1', 'S5s1'] : ['F2F1', 'M2M1', 'E2E1', 'S2s1'];
  return closing ? ['F1', 'M1', 'E1'] : ['', '', 'E1'];
}

/** Where neither side has ended the stream. */
function ofProxy({ cause, serverStatus }: Stream): string {
  if (cause === 'c') return 's7S1s1';
  if (cause === 's') return 'S7S1s1';
  if (cause === 'S') return 'S1s1';
  if (cause === 'P' || cause === 'L') return serverStatus === 0 ? 's8S1s1' : 'S8S1s1';
  return 's1S1';
}

export function terminationEvents(stream: Stream): string {
  if (stream.isHttp && stream.request === null) return ofUnreadRequest(stream);
  const [client, server] = stream.closed ? [ofClient(stream), ofServer(stream)] : [QUIET, QUIET];
  const own = stream.closed ? (client[3] ?? server[3] ?? ofProxy(stream)) : '';
  return `{${[client[0], client[1], client[2], own, server[2], server[1], server[0]].join(',')}}`;
}

function ofUnreadRequest({ client, bytesIn }: Stream): string {
  const outer = { invalid: ',m9', broken: 'f3,m6', closed: bytesIn > 0 ? 'f2,m5' : 'f2,m2' };
  return `{${client.carrier?.loss ? outer[client.carrier.loss] : ','},-,-,-,-,-}`;
}
