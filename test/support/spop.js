// An SPOE agent for tests. It has a codec of its own, so that it checks the product's.

import { createServer } from 'node:net';
import { onCleanup } from './cleanup.js';

export const [HELLO, DISCONNECT, NOTIFY, AGENT_HELLO, AGENT_DISCONNECT, ACK] = [1, 2, 3, 101, 102, 103];
const SCOPES = ['proc', 'sess', 'txn', 'req', 'res'];

export function varint(number) {
  let value = BigInt.asUintN(64, BigInt(number));
  if (value < 240n) return [Number(value)];
  const bytes = [Number(value & 15n) | 240];
  for (value = (value - 240n) >> 4n; value >= 128n; value = (value - 128n) >> 7n)
    bytes.push(Number(value & 127n) | 128);
  return [...bytes, Number(value)];
}

const sized = (text) => [...varint(text.length), ...Buffer.from(text, 'latin1')];

/** An array is taken as the bytes of a typed value. */
export function typed(value) {
  if (Array.isArray(value)) return value;
  if (value === null) return [0];
  if (typeof value === 'boolean') return [value ? 0x11 : 1];
  if (typeof value === 'string') return [8, ...sized(value)];
  return Buffer.isBuffer(value) ? [9, ...sized(value)] : [4, ...varint(value)];
}

export const uint32 = (value) => [3, ...varint(value)];
export const pairs = (object) =>
  Object.entries(object).flatMap(([name, value]) => (value === undefined ? [] : [...sized(name), ...typed(value)]));
export const message = (name, args) => [...sized(name), Object.keys(args).length, ...pairs(args)];

/** `{ 'txn.a': 1 }` sets a variable, and undefined unsets it. */
export const actions = (variables) =>
  Object.entries(variables).flatMap(([key, value]) => {
    const [scope, ...name] = key.split('.');
    const target = [SCOPES.indexOf(scope), ...sized(name.join('.'))];
    return value === undefined ? [2, 2, ...target] : [1, 3, ...target, ...typed(value)];
  });

export function frame(type, payload, { streamId = 0, frameId = 0, flags = 1 } = {}) {
  const bytes = Buffer.from([0, 0, 0, 0, type, 0, 0, 0, flags, ...varint(streamId), ...varint(frameId), ...payload]);
  bytes.writeUInt32BE(bytes.length - 4);
  return bytes;
}

/** Values come out as their type and text: `int64 7`, `str a`. */
function decode(bytes) {
  let at = 5;
  const take = (length) => bytes.subarray(at, (at += length));
  const integer = () => {
    let value = BigInt(bytes[at++]);
    for (let shift = 4n, more = value >= 240n; more; shift += 7n, more = bytes[at++] >= 128)
      value += BigInt(bytes[at]) << shift;
    return BigInt.asIntN(64, value);
  };
  const text = () => take(Number(integer())).toString('latin1');
  const value = () => {
    const [type, flag] = [bytes[at] & 15, bytes[at++] >> 4];
    if (type < 2) return type === 0 ? null : flag === 1;
    if (type < 6) return `${['int32', 'uint32', 'int64', 'uint64'][type - 2]} ${integer()}`;
    if (type < 8) return type === 6 ? `ipv4 ${take(4).join('.')}` : `ipv6 ${take(16).toString('hex')}`;
    return `${type === 8 ? 'str' : 'bin'} ${text()}`;
  };
  const pair = () => [text(), value()];
  const action = () => {
    const [type, , scope] = take(3);
    return [`${SCOPES[scope]}.${text()}`, type === 1 ? value() : undefined];
  };
  const named = () => [text(), Array.from({ length: bytes[at++] }, pair)];
  const result = { type: bytes[0], streamId: Number(integer()), frameId: Number(integer()), items: [] };
  while (at < bytes.length) result.items.push({ [NOTIFY]: named, [ACK]: action }[result.type]?.() ?? pair());
  return { ...result, fields: Object.fromEntries(result.items) };
}

export function readFrames(socket, onFrame) {
  let rest = Buffer.alloc(0);
  socket.on('error', () => {});
  socket.on('data', (data) => {
    rest = Buffer.concat([rest, data]);
    for (let end; rest.length >= 4 && rest.length >= (end = 4 + rest.readUInt32BE()); rest = rest.subarray(end))
      onFrame(decode(rest.subarray(4, end)));
  });
}

export const agentHello = (changes) =>
  frame(AGENT_HELLO, pairs({ version: '2.0', 'max-frame-size': uint32(16_380), capabilities: '', ...changes }));

/** `answer` gets each NOTIFY frame, with `ack(variables)`. If it returns variables, they are sent at once. */
export async function spopAgent(answer = () => ({}), { hello = () => agentHello() } = {}) {
  const agent = { frames: [], notified: [], sockets: [] };
  const server = createServer({ noDelay: true }, (socket) => {
    const connection = agent.sockets.push(socket);
    readFrames(socket, (received) => {
      const ack = (variables) => void socket.write(frame(ACK, actions(variables), received));
      agent.frames.push(Object.assign(received, { connection, socket, ack }));
      if (received.type === HELLO) return void socket.write(hello(received));
      if (received.type !== NOTIFY)
        return void socket.end(frame(AGENT_DISCONNECT, pairs({ 'status-code': uint32(0), message: 'bye' })));
      agent.notified.push(received);
      const variables = answer(received);
      if (variables) ack(variables);
    });
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const close = () => {
    server.close();
    for (const socket of agent.sockets) socket.destroy();
  };
  onCleanup(close);
  const { port } = server.address();
  return Object.assign(agent, { port, address: `127.0.0.1:${port}`, close });
}
