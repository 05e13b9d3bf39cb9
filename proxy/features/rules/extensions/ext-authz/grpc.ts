// The call Check of envoy.service.auth.v3.Authorization. The numbers are those of its messages' fields.
import { isUtf8 } from 'node:buffer';
import type { Stream } from '../../../../core/stream.ts';
import type { Endpoint } from '../../../../io/ip.ts';
import { Headers, isToken } from '../../../../protocols/http/headers.ts';
import { Request } from '../../../../protocols/http/message.ts';
import { DELIMITED, fieldsOf, type Message, VARINT, varint, writeMessage } from '../../../../protocols/protobuf.ts';
import { type Decision, type Dialogue, type HeaderEdit, namesIn } from './decision.ts';

const CHECK = '/envoy.service.auth.v3.Authorization/Check';
/** A flag for compression, and the length. */
const FRAME_HEAD = 5;
const APPEND_ACTIONS = ['add', 'add-if-absent', 'set', 'set-if-present'] as const;

/** A service would refuse the whole call for a string that is not UTF-8. */
function text(latin1: string): Buffer {
  const bytes = Buffer.from(latin1, 'latin1');
  return isUtf8(bytes) ? bytes : Buffer.from(bytes.toString());
}

function peer({ ip, port }: Endpoint): Message {
  return ip ? { 1: { 1: { 2: text(ip.toString()), 3: port } } } : {};
}

function checkRequest(stream: Stream, body: Buffer, sent: ReadonlySet<string>): Message {
  const { method, pathAndQuery, version, length, headers } = stream.request!;
  const host = headers.get('host') ?? '';
  const scheme = stream.session.tls ? 'https' : 'http';
  const names = [...namesIn(headers)].filter((name) => name !== 'host' && (sent.size === 0 || sent.has(name)));
  const fields = [
    ...Object.entries({ ':authority': host, ':method': method, ':path': pathAndQuery, ':scheme': scheme }),
    ...names.map((name) => [name, headers.getAll(name).join(name === 'cookie' ? '; ' : ',')] as const),
  ];
  const http: Message = {
    1: text(headers.get('x-request-id') ?? `${stream.id}`),
    2: text(method),
    3: fields.map(([name, value]) => ({ 1: text(name), 2: text(value) })),
    4: text(pathAndQuery),
    5: text(host),
    6: text(scheme),
    9: body.length || length,
    10: text(`HTTP/${version.replace(/^([23])\.0/, '$1')}`),
    [isUtf8(body) ? 11 : 12]: body,
  };
  const now = Date.now();
  const time = { 1: Math.floor(now / 1000), 2: (now % 1000) * 1e6 };
  return { 1: { 1: peer(stream.source), 2: peer(stream.destination), 4: { 1: time, 2: http } } };
}

class Malformed extends Error {}

/** A message that was received. */
class Fields {
  private readonly bytes: Buffer;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  all(number: number, wireType = DELIMITED): Buffer[] {
    return [...fieldsOf(this.bytes)].flatMap((field) => {
      if (!field || (field.number === number && field.wireType !== wireType)) throw new Malformed();
      return field.number === number ? [field.bytes] : [];
    });
  }

  messages(number: number): Fields[] {
    return this.all(number).map((bytes) => new Fields(bytes));
  }

  message(number: number): Fields | undefined {
    return this.messages(number).at(-1);
  }

  text(number: number): string {
    return this.all(number).at(-1)?.toString('latin1') ?? '';
  }

  integer(number: number): number {
    const bytes = this.all(number, VARINT).at(-1);
    return bytes ? Number(varint(bytes)) : 0;
  }
}

/** `usual` holds where the option says nothing, which on the wire is the same as "append". */
function headerEdit(option: Fields, usual: HeaderEdit['mode']): HeaderEdit[] {
  const [header, append, action] = [option.message(1), option.message(2), option.integer(3)];
  const name = header?.text(1).toLowerCase() ?? '';
  if (!header || !isToken(name)) return [];
  const chosen = append ? (append.integer(1) ? 'add' : 'set') : action > 0 && APPEND_ACTIONS[action];
  return [{ name, value: header.text(2) || header.text(3), mode: chosen || usual }];
}

function allowance(ok = new Fields(Buffer.alloc(0))): Decision {
  const texts = (number: number) => ok.all(number).map((bytes) => bytes.toString('latin1'));
  return {
    allows: true,
    request: [
      ...ok.messages(2).flatMap((option) => headerEdit(option, 'set')),
      ...texts(5).map((name) => ({ name: name.toLowerCase(), value: '', mode: 'remove' }) as const),
    ],
    response: ok.messages(6).flatMap((option) => headerEdit(option, 'add')),
    query: [
      ...ok.messages(7).map((parameter) => ({ name: parameter.text(1), value: parameter.text(2) })),
      ...texts(8).map((name) => ({ name })),
    ],
  };
}

function refusal(denied: Fields | undefined): Decision {
  const status = denied?.message(1)?.integer(1) ?? 0;
  return {
    allows: false,
    status: status >= 200 && status <= 599 ? status : 403,
    headers: denied?.messages(2).flatMap((option) => headerEdit(option, 'add')) ?? [],
    body: denied?.all(3).at(-1) ?? Buffer.alloc(0),
  };
}

export const OVER_GRPC: Dialogue = {
  question(stream, body, { sent, authority }) {
    const message = writeMessage(checkRequest(stream, body, sent));
    const head = Buffer.alloc(FRAME_HEAD);
    head.writeUInt32BE(message.length, 1);
    const headers = new Headers(['host', authority, 'content-type', 'application/grpc', 'te', 'trailers']);
    return { request: new Request('POST', CHECK, '1.1', headers, 0), body: Buffer.concat([head, message]) };
  },

  decision({ response, body, trailers }) {
    if (response.status !== 200 || trailers?.get('grpc-status') !== '0') return null;
    if (body.length < FRAME_HEAD || body[0] !== 0 || body.readUInt32BE(1) !== body.length - FRAME_HEAD) return null;
    try {
      const answer = new Fields(body.subarray(FRAME_HEAD));
      return answer.message(1)?.integer(1) ? refusal(answer.message(2)) : allowance(answer.message(3));
    } catch (error) {
      if (error instanceof Malformed) return null;
      throw error;
    }
  },
};
