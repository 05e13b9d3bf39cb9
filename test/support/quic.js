// A QUIC client made of the native part alone, with HTTP/3 written out by hand, so that it can also break the rules.
// The tests, the soak and the benchmark share it, so it imports neither vitest nor TypeScript.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { createRequire } from 'node:module';

const EVENTS = 'incoming early connected closed opened data last reset stopped sent available'.split(' ');
const ENDINGS = 'local application transport fault reset timeout unreachable internal'.split(' ');
const SIZES = { receive: 4 << 20, send: 4 << 20 };
const TUNING = {
  idleTimeout: 30_000,
  bidirectionalStreams: 1,
  unidirectionalStreams: 8,
  receiveWindow: 16 << 20,
  streamWindow: 2 << 20,
  sendWindow: 2 << 20,
  congestion: 'cubic',
  segmentation: true,
};
export const [DATA, HEADERS, SETTINGS, GOAWAY] = [0, 1, 4, 7];

const native = () => createRequire(import.meta.url)('#native');

/** For `test.skipIf(lacksQuic())`. In CI nothing may skip. */
export function lacksQuic() {
  try {
    return !native();
  } catch (error) {
    if (process.env.CI) throw new Error('CI needs the native part: npm run build:native', { cause: error });
    return true;
  }
}

const bytesOf = (part) => (typeof part === 'string' ? Buffer.from(part, 'latin1') : Buffer.from(part));
export const join = (...parts) => Buffer.concat(parts.map(bytesOf));

export function integer(value) {
  if (value < 64) return Buffer.of(value);
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value + 2 ** 31);
  return bytes;
}

export const frame = (type, payload = '') => join(integer(type), integer(payload.length), payload);

function literal(text, limit, flags) {
  const size = [flags | Math.min(text.length, limit)];
  let rest = text.length - limit;
  for (; rest >= 128; rest >>= 7) size.push((rest & 127) | 128);
  return join(size, rest >= 0 ? [rest] : [], text);
}

/** A HEADERS frame, from `[name, value]` pairs. */
export const headers = (fields) =>
  frame(HEADERS, join([0, 0], ...fields.flatMap(([name, value]) => [literal(name, 7, 0x20), literal(value, 127, 0)])));

/** The fields of a GET of `/`, with changes. One that is undefined is left out. */
export const requestFields = (changes = {}) =>
  Object.entries({ ':method': 'GET', ':scheme': 'https', ':path': '/', ':authority': 'localhost', ...changes }).filter(
    ([, value]) => value !== undefined,
  );

function readInteger(bytes, at) {
  const end = at + (1 << (bytes[at] >> 6));
  let value = bytes[at] & 63;
  while (++at < end) value = value * 256 + bytes[at];
  return [value, end];
}

export function framesOf(bytes) {
  const frames = [];
  for (let at = 0; at < bytes.length;) {
    const [type, lengthAt] = readInteger(bytes, at);
    const [length, start] = readInteger(bytes, lengthAt);
    at = start + length;
    if (at <= bytes.length) frames.push({ type, payload: bytes.subarray(start, at) });
  }
  return frames;
}

const STATIC_STATUSES = { 24: 103, 25: 200, 26: 304, 27: 404, 28: 503 };
const LATER_STATUSES = [100, 204, 206, 302, 400, 403, 421, 425, 500];

/** A block's first field, if it comes from the static table or is spelled out. */
function statusOf(block) {
  if (block[2] === 0xff) return LATER_STATUSES[block[3]];
  return block[2] >= 0xc0 ? STATIC_STATUSES[block[2] & 63] : Number(block.toString('latin1', 5, 8));
}

class QuicStream {
  chunks = [];
  size = 0;
  /** Without it, only the first bytes are kept. */
  keepsAll = true;
  /** The code with which the peer has asked us to stop. */
  stopped = undefined;
  waiting = 0;
  onData = undefined;

  constructor(peer, id) {
    this.peer = peer;
    this.id = id;
    /** Gives 'end', 'closed' if the connection ends first, or the code of a reset. */
    this.done = new Promise((resolve) => (this.finish = resolve));
  }

  get bytes() {
    return Buffer.concat(this.chunks);
  }

  write(bytes, ends = false) {
    this.waiting = this.peer.call('write', this.id, bytes, 0, bytes.length, ends);
    return this;
  }

  end(bytes = Buffer.alloc(0)) {
    return this.write(bytes, true);
  }

  pause(paused = true) {
    this.peer.call('setPaused', this.id, paused);
    return this;
  }

  reset(code = 0x10c) {
    this.peer.call('reset', this.id, code);
    this.peer.call('stop', this.id, code);
    this.peer.streams.delete(this.id);
    this.finish(code);
  }

  /** Gives `outcome`, and what has come: the final `status`, every header block with its status, and the `body`. */
  async response() {
    return this.#read(await this.done);
  }

  /** The same as soon as the first frame is there, and then the stream is paused. */
  async head() {
    const arrived = new Promise((resolve) => (this.onData = () => framesOf(this.bytes).length > 0 && resolve('head')));
    const outcome = await Promise.race([arrived, this.done]);
    this.onData = undefined;
    return (outcome === 'head' && this.peer.streams.has(this.id) ? this.pause() : this).#read(outcome);
  }

  #read(outcome) {
    const frames = framesOf(this.bytes);
    const payloads = (wanted) => frames.filter(({ type }) => type === wanted).map(({ payload }) => payload);
    const blocks = payloads(HEADERS);
    const status = blocks.map(statusOf).find((each) => each >= 200);
    return { outcome, status, blocks, body: Buffer.concat(payloads(DATA)) };
  }
}

const records = Buffer.allocUnsafeSlow(512 * 1024);
const words = new Int32Array(records.buffer);

/** Emits 'connected', 'available', and 'closed' with `{ending, code}`, which `closed` also gives. */
export class QuicPeer extends EventEmitter {
  streams = new Map();
  /** The streams that the other side has opened. */
  theirs = [];
  ending = undefined;
  /** While this is set, nothing is sent. */
  frozen = false;
  #timer;
  #due = false;

  constructor(endpoint) {
    super();
    this.setMaxListeners(0);
    this.endpoint = endpoint;
    this.closed = once(this, 'closed').then(([ending]) => ending);
    endpoint.watch(() => {
      endpoint.receive();
      this.#wake();
    });
    this.#wake();
  }

  call(method, ...args) {
    this.#wake();
    return this.endpoint[method](1, ...args);
  }

  /** Waits until the peer allows another. Once the connection has ended, the stream is one that has ended with it. */
  async open(bidirectional = true) {
    let id;
    while ((id = this.call('open', bidirectional)) < 0 && !this.ending) await once(this, 'available');
    const stream = new QuicStream(this, Math.max(id, 0));
    if (id < 0) stream.finish('closed');
    else if (bidirectional) this.streams.set(id, stream);
    return stream;
  }

  /** Takes `method`, `path`, `fields`, `body` and `trailers`, and gives the stream's `response()`. */
  async request({ method = 'GET', path = '/', fields, body, trailers } = {}) {
    const head = headers(requestFields({ ':method': method, ':path': path, ...fields }));
    const rest = [body === undefined ? '' : frame(DATA, body), trailers ? headers(Object.entries(trailers)) : ''];
    return (await this.open()).end(join(head, ...rest)).response();
  }

  /** The ids in the GOAWAY frames so far. */
  get goAways() {
    const control = this.theirs.map(({ bytes }) => bytes).find((bytes) => bytes[0] === 0);
    const frames = framesOf(control?.subarray(1) ?? Buffer.alloc(0));
    return frames.filter(({ type }) => type === GOAWAY).map(({ payload }) => readInteger(payload, 0)[0]);
  }

  close(code = 0x100) {
    this.call('disconnect', code);
    return this.closed;
  }

  #wake() {
    if (!this.#due) setImmediate(() => this.#turn());
    this.#due = true;
  }

  #turn() {
    this.endpoint.expire();
    for (let end; (end = this.endpoint.take(records) / 4) > 0;) {
      for (let at = 0; at < end;) {
        const [event, id, value] = [EVENTS[words[at]], words[at + 2], words[at + 3]];
        at += 4;
        const size = event === 'data' || event === 'last' ? value : 0;
        this.#handle(event, id, value, records.subarray(at * 4, at * 4 + size));
        at += (size + 3) >> 2;
      }
    }
    const delay = this.frozen ? -1 : this.endpoint.send();
    this.#due = false;
    clearTimeout(this.#timer);
    if (this.ending) this.endpoint.close();
    else if (delay === 0) this.#wake();
    else if (delay > 0) this.#timer = setTimeout(() => this.#wake(), delay);
  }

  #handle(event, id, value, bytes) {
    if (event === 'closed') return this.#end({ ending: ENDINGS[value], code: id });
    if (event === 'connected' || event === 'available') return this.emit(event);
    if (event === 'opened') return this.theirs.push(this.streams.set(id, new QuicStream(this, id)).get(id));
    const stream = this.streams.get(id);
    if (!stream) return;
    if (event === 'stopped') stream.stopped = value;
    if (event === 'sent') stream.waiting = value;
    if (bytes.length > 0 && (stream.keepsAll || stream.size === 0))
      stream.chunks.push(Buffer.from(stream.keepsAll ? bytes : bytes.subarray(0, 16)));
    stream.size += bytes.length;
    stream.onData?.();
    if (event !== 'last' && event !== 'reset') return;
    this.streams.delete(id);
    stream.finish(event === 'last' ? 'end' : value);
  }

  #end(ending) {
    this.ending = ending;
    for (const stream of this.streams.values()) stream.finish('closed');
    this.emit('closed', ending);
    this.emit('available');
  }
}

/** Connections with the same result resume each other's sessions. `pem` is a client's certificates and key. */
export function clientTls(pem, ciphers = [0x1301, 0x1302, 0x1303]) {
  const certificates = pem?.match(/-----BEGIN CERTIFICATE-----[^]*?-----END CERTIFICATE-----/g) ?? [];
  return native().clientTls({
    chain: certificates.map((each) => new X509Certificate(each).raw),
    key: pem && createPrivateKey(pem).export({ type: 'pkcs8', format: 'der' }),
    alpn: ['h3'],
    ciphers,
    groups: [29, 23],
    resumes: true,
  });
}

/** Begins a handshake, and does not wait for it. */
export function dialQuic(
  port,
  { host = '127.0.0.1', from = null, name = 'localhost', tls = clientTls(), tuning } = {},
) {
  return new QuicPeer(native().Endpoint.dial({ host, port }, from, SIZES, name, tls, { ...TUNING, ...tuning }));
}

/**
 * Gives the connection after its handshake, or after its end: see `ending`. It trusts any server. `control` replaces
 * what its control stream begins with.
 */
export async function connectHttp3(port, { control = frame(SETTINGS), ...options } = {}) {
  const peer = dialQuic(port, options);
  await Promise.race([once(peer, 'connected'), peer.closed]);
  peer.call('startReading');
  peer.control = (await peer.open(false)).write(join([0], control));
  return peer;
}
