// Sockets that share a port through SO_REUSEPORT form a group, in the order in which they began to listen. Closing one
// resets the connections that wait in its queue, so a successor first draws all new ones to itself.
import { addressOf, tryCall } from './libc.ts';
import { SOL_SOCKET } from './socket-options.ts';

const SO_ATTACH_REUSEPORT_CBPF = 51;
const SO_DETACH_REUSEPORT_BPF = 68;
const BPF_RETURN_CONSTANT = 6;

/** Sends new connections to the group's second socket. Once there is only one, the kernel takes that. */
export function preferSuccessor(fd: number): void {
  const instruction = Buffer.allocUnsafeSlow(8);
  instruction.writeUInt32LE(BPF_RETURN_CONSTANT, 0);
  instruction.writeUInt32LE(1, 4);
  const program = BigUint64Array.of(1n, addressOf(instruction));
  tryCall('setsockopt', fd, SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF, program, program.byteLength);
}

export function shareEvenly(fd: number): void {
  tryCall('setsockopt', fd, SOL_SOCKET, SO_DETACH_REUSEPORT_BPF, Uint32Array.of(0), 4);
}
