// All that an agent needs of SPOP.

import { encodeFrame, type Frame, FrameType, type SpopError } from './frames.ts';
import { disconnect } from './handshake.ts';
import { type Assignment, encodeAssignment } from './payloads.ts';

export { Reader } from '../varint.ts';
export { type Frame, FrameParser, FrameType, type SpopError } from './frames.ts';
export { agentHello, readProxyHello } from './handshake.ts';
export { type Assignment, type Message, readMessages } from './payloads.ts';

export function acknowledge({ streamId, frameId }: Frame, assignments: readonly Assignment[]): string {
  return encodeFrame(FrameType.Ack, assignments.map(encodeAssignment).join(''), streamId, frameId);
}

export const agentGoodbye = (fault?: SpopError): string => disconnect(FrameType.AgentDisconnect, fault);
