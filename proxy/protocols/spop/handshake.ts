// How both ends of SPOP begin and end a connection.

import type { Reader } from '../varint.ts';
import { encodeFrame, type Frame, FrameType, MIN_FRAME_SIZE, SpopError, Status } from './frames.ts';
import { encodePairs, readPairs, type Value } from './payloads.ts';

const VERSION = '2.0';

/** What one end offers, or what both have agreed. */
export interface Terms {
  maxFrameSize: number;
  pipelining: boolean;
}

function termPairs({ maxFrameSize, pipelining }: Terms): Record<string, string | number> {
  return { 'max-frame-size': maxFrameSize, capabilities: pipelining ? 'pipelining' : '' };
}

export function proxyHello(terms: Terms, purpose: { 'engine-id': string } | { healthcheck: true }): string {
  return encodeFrame(
    FrameType.ProxyHello,
    encodePairs({ 'supported-versions': VERSION, ...termPairs(terms), ...purpose }),
  );
}

export function agentHello(terms: Terms): string {
  return encodeFrame(FrameType.AgentHello, encodePairs({ version: VERSION, ...termPairs(terms) }));
}

export function disconnect(
  type: FrameType.ProxyDisconnect | FrameType.AgentDisconnect,
  { status, message }: Pick<SpopError, 'status' | 'message'> = { status: Status.Normal, message: 'normal' },
): string {
  return encodeFrame(type, encodePairs({ 'status-code': status, message }));
}

export function readDisconnect(payload: Reader): SpopError {
  const pairs = readPairs(payload);
  const [status, message] = [pairs.get('status-code'), pairs.get('message')];
  return new SpopError(
    typeof status === 'number' ? status : Status.Unknown,
    typeof message === 'string' ? message : '',
  );
}

const listed = (text: string): string[] => text.split(',').map((item) => item.trim());

function readTerms(pairs: ReadonlyMap<string, Value>, versionKey: string, largest: number): Terms {
  const versions = pairs.get(versionKey);
  // The specification requires these two, but HAProxy does without.
  const size = pairs.get('max-frame-size') ?? largest;
  const capabilities = pairs.get('capabilities') ?? '';
  if (versions === undefined) throw new SpopError(Status.NoVersion, 'version value not found');
  if (typeof versions !== 'string' || typeof size !== 'number' || typeof capabilities !== 'string')
    throw new SpopError(Status.Invalid, 'invalid frame received');
  // A proxy that names a version also speaks the minor versions before it.
  const suits = versionKey === 'version' ? /^2\.0+$/ : /^2\.\d+$/;
  if (!listed(versions).some((version) => suits.test(version)))
    throw new SpopError(Status.BadVersion, 'unsupported version');
  if (size < MIN_FRAME_SIZE || size > largest)
    throw new SpopError(Status.BadFrameSize, 'max-frame-size too big or too small');
  return { maxFrameSize: size, pipelining: listed(capabilities).includes('pipelining') };
}

function pairsOf({ type, streamId, frameId, payload }: Frame, wanted: FrameType): Map<string, Value> {
  if (type !== wanted || streamId !== 0 || frameId !== 0) throw new SpopError(Status.Invalid, 'invalid frame received');
  return readPairs(payload);
}

/** Reads an agent's first frame. */
export function readAgentHello(frame: Frame, offered: Terms): Terms {
  const terms = readTerms(pairsOf(frame, FrameType.AgentHello), 'version', offered.maxFrameSize);
  return { ...terms, pipelining: terms.pipelining && offered.pipelining };
}

/** Reads a proxy's first frame. */
export function readProxyHello(frame: Frame): Terms & { isHealthCheck: boolean } {
  const pairs = pairsOf(frame, FrameType.ProxyHello);
  return { ...readTerms(pairs, 'supported-versions', Infinity), isHealthCheck: pairs.get('healthcheck') === true };
}
