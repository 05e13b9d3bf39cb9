import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { parseAddress } from '../../../config/address.ts';
import { formatAddress } from '../../../io/address.ts';
import { contextFor } from '../../tls/contexts.ts';
import type { Destination } from '../../../io/driver.ts';
import { Type } from '../engine/c-api.ts';
import type { Call } from '../engine/call.ts';
import type { Task } from '../engine/task.ts';
import { Instance, type LuaClass, LuaError, Many, type Payload, PENDING, type Result, Wait } from '../engine/values.ts';
import { Inbox } from './inbox.ts';

const CONNECT_TIMEOUT = 5000;
const CLOSED = new Many(null, 'connection closed.');

/** An address as the config writes one. Port 0 means that it has none. */
export function parseDestination(text: string): Destination {
  if (isIP(text)) return { host: text, port: 0 };
  const address = parseAddress(text);
  if (address.kind === 'fd') throw new LuaError(`cannot connect to '${text}'`);
  return address.kind === 'unix' ? { path: address.path } : { host: address.host, port: address.port };
}

class LuaSocket implements Payload {
  readonly inbox = new Inbox((isFull) => (isFull ? this.socket?.pause() : this.socket?.resume()));
  socket: Socket | null = null;
  isConnected = false;
  /** Milliseconds that the peer may be silent while a script waits; 0 for no limit. */
  timeout = 0;
  private waiter: Task | null = null;

  get isOpen(): boolean {
    return this.socket !== null && !this.socket.destroyed;
  }

  open(socket: Socket, readyEvent: string): void {
    const wake = (): void => this.waiter?.wake();
    this.socket = socket.setNoDelay().unref();
    socket.on(readyEvent, () => ((this.isConnected = true), wake()));
    socket.on('data', (bytes: Buffer) => this.inbox.add(bytes, 0, bytes.length));
    socket.on('drain', wake).on('error', () => {});
    socket.on('timeout', () => socket.destroy());
    socket.on('end', () => this.inbox.end());
    socket.on('close', () => (this.inbox.end(), wake()));
  }

  /** As in HAProxy, a time-out closes the socket. So does the end of a task in the middle of an exchange. */
  wait({ task }: Call, timeout: number, poll: () => Result | typeof PENDING): Wait {
    const pollWithTimeout = (): Result | typeof PENDING => {
      const result = poll();
      const waiter = result === PENDING ? task : null;
      if (waiter !== this.waiter) this.socket?.setTimeout(waiter ? timeout : 0);
      this.waiter = waiter;
      return result;
    };
    return new Wait(pollWithTimeout, () => this.socket?.destroy());
  }

  /** What has been sent still leaves, unless the peer does not take it. */
  dispose(): void {
    const { socket } = this;
    if (this.isConnected) socket?.setTimeout(this.timeout || CONNECT_TIMEOUT).destroySoon();
    else socket?.destroy();
    this.inbox.take();
    this.inbox.end();
  }
}

function connectWith(call: Call, isSecure: boolean): Result {
  const self = call.self(LuaSocket);
  const { state } = call.context;
  if (self.socket) throw new LuaError('connect: connect already performed');
  if (!call.task.limits.waits) throw new LuaError('connect: only a task, an action or a service can wait for a socket');
  let destination = parseDestination(call.string(2));
  if ('host' in destination) {
    destination = { host: destination.host, port: destination.port || (call.optionalInteger(3) ?? 0) };
    if (!isIP(destination.host)) throw new LuaError(`connect: cannot parse destination address '${destination.host}'`);
    if (destination.port < 1 || destination.port > 65_535) throw new LuaError('connect: port missing');
  }
  if (isSecure) {
    // As in HAProxy, this class has no way to verify the server. The HTTP client does.
    const secureContext = contextFor({ pair: undefined, options: state.config.global.tls.serverDefaults });
    self.open(connectTls({ ...destination, secureContext, rejectUnauthorized: false }), 'secureConnect');
  } else {
    self.open(connect({ ...destination, allowHalfOpen: false }), 'connect');
  }
  state.collectSoon();
  return self.wait(call, self.timeout || CONNECT_TIMEOUT, () =>
    self.isConnected ? 1 : self.isOpen ? PENDING : new Many(null, "Can't connect"),
  );
}

function readPattern(call: Call): number | 'line' {
  if (call.typeOf(2) === Type.Number) return Math.max(0, call.integer(2));
  const pattern = call.optionalString(2) ?? '*l';
  if (/^\d+$/.test(pattern)) return Number(pattern);
  if (pattern !== '*l' && pattern !== '*a') throw new LuaError('Unsupported pattern.');
  return pattern === '*l' ? 'line' : Infinity;
}

function receive(call: Call): Result {
  const self = call.self(LuaSocket);
  const [wanted, prefix = ''] = [readPattern(call), call.optionalString(3)];
  if (!self.socket) return CLOSED;
  return self.wait(call, self.timeout, () => {
    const bytes = self.inbox.read(wanted, call.task);
    if (!bytes) return PENDING;
    if (bytes.length === 0 && wanted !== 0) return CLOSED;
    const text = bytes.toString('latin1');
    return prefix + (wanted === 'line' ? text.replace(/\r?\n$/, '') : text);
  });
}

function send(call: Call): Result {
  const self = call.self(LuaSocket);
  const all = call.bytes(2);
  const position = (given: number): number => (given < 0 ? Math.max(all.length + given + 1, 0) : given);
  const [first, last] = [position(call.optionalInteger(3) ?? 1), position(call.optionalInteger(4) ?? -1)];
  const bytes = all.subarray(Math.max(first - 1, 0), last);
  const { socket } = self;
  if (!socket?.writable) return -1;
  socket.write(bytes);
  return self.wait(call, self.timeout, () => (!self.isOpen ? -1 : socket.writableNeedDrain ? PENDING : bytes.length));
}

function describeEnd(call: Call, pick: (socket: Socket) => [string | undefined, number | undefined]): string | null {
  const { socket, isOpen } = call.self(LuaSocket);
  const [host, port] = socket && isOpen ? pick(socket) : [];
  if (host === undefined || port === undefined) return null;
  return formatAddress({ kind: 'inet', host, port, lastPort: port, relative: false, family: 0, socketType: null });
}

const SOCKET: LuaClass = {
  name: 'Socket',
  members: {
    connect: (call) => connectWith(call, false),
    connect_ssl: (call) => connectWith(call, true),
    receive,
    send,
    close: (call) => call.self(LuaSocket).dispose(),
    getpeername: (call) => describeEnd(call, ({ remoteAddress, remotePort }) => [remoteAddress, remotePort]),
    getsockname: (call) => describeEnd(call, ({ localAddress, localPort }) => [localAddress, localPort]),
    // HAProxy's manual defines it as doing nothing, for libraries that were written for LuaSocket.
    setoption() {},
    settimeout(call) {
      const seconds = call.number(2);
      if (seconds < 0 || seconds * 1000 >= 2 ** 31) throw new LuaError('settimeout: the time is out of range');
      call.self(LuaSocket).timeout = Math.max(1, Math.ceil(seconds * 1000));
      return 1;
    },
  },
};

export const createSocket = (): Instance => new Instance(SOCKET, new LuaSocket());
