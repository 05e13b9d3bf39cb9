import { randomBytes } from 'node:crypto';
import { FrameParser, FrameType } from '../../../protocols/spop/frames.ts';
import { proxyHello, readAgentHello, readDisconnect } from '../../../protocols/spop/handshake.ts';
import { defaultConnect } from './connect.ts';
import type { CheckResult } from './result.ts';
import { type CheckRule, implicitStep } from './step.ts';

// The checks that speak a protocol of their own. All text here holds one byte a character.

const bytes = (...values: number[]): string => String.fromCharCode(...values);
const bigEndian = (value: number, size: number): string =>
  bytes(...Array.from({ length: size }, (_, index) => (value >>> (8 * (size - 1 - index))) & 255));
const firstLine = (text: string): string => text.split(/[\0\r\n]/, 1)[0]!;

function send(message: string | (() => string)): CheckRule {
  return implicitStep('send', (probe) => {
    probe.send(typeof message === 'string' ? message : message());
    return undefined;
  });
}

/** Judges the answer once `isWhole` says so, or once no more will come. */
function expect(
  isWhole: (text: string) => boolean,
  judge: (text: string) => CheckResult,
  timeout: 'L6TOUT' | 'L7TOUT' = 'L7TOUT',
): CheckRule {
  return implicitStep('expect', async (probe) => {
    for (; ; await probe.change()) {
      if (probe.input.size === 0 && probe.error !== null) return { status: 'SOCKERR', info: probe.error };
      if (probe.isComplete || isWhole(probe.text)) return judge(probe.text);
      if (probe.expired) return { status: timeout };
    }
  });
}

export const REDIS_CHECK: readonly CheckRule[] = [
  defaultConnect(),
  send('*1\r\n$4\r\nPING\r\n'),
  expect(
    (text) => text.includes('\r\n'),
    (text) =>
      text.includes('+PONG\r\n')
        ? { status: 'L7OK', info: 'Redis server is ok' }
        : { status: 'L7STS', info: firstLine(text) },
  ),
];

const SMTP_REPLY = expect(
  (text) => /^(\d{3}-.*\r?\n)*(?!\d{3}-).*\r?\n/.test(text),
  (text) => {
    if (!/^\d{3}[- \r\n]/.test(text)) return { status: 'L7RSP', info: firstLine(text) };
    return {
      status: text[0] === '2' ? 'L7OK' : 'L7STS',
      code: Number(text.slice(0, 3)),
      info: firstLine(text).slice(4),
    };
  },
);

export function smtpCheck(greeting: string): CheckRule[] {
  return [defaultConnect(true), SMTP_REPLY, send(`${greeting}\r\n`), SMTP_REPLY, send('QUIT\r\n'), SMTP_REPLY];
}

export function postgresCheck(user: string): CheckRule[] {
  const startup = `${bytes(0, 3, 0, 0)}user\0${user}\0\0`;
  const judge = (text: string): CheckResult => {
    if (text[0] === 'E') return { status: 'L7RSP', info: firstLine(text.slice(6)) };
    if (text.startsWith('R\0\0') && text.length >= 9) return { status: 'L7OK', info: 'PostgreSQL server is ok' };
    return { status: 'L7STS', info: 'PostgreSQL unknown error' };
  };
  return [
    defaultConnect(true),
    send(bigEndian(startup.length + 4, 4) + startup),
    expect((text) => text.length >= 9, judge),
  ];
}

/** The payloads of the complete MySQL packets at the start of the text. */
function mysqlPackets(text: string): string[] {
  const packets: string[] = [];
  for (let at = 0; at + 4 <= text.length;) {
    const end = at + 4 + Buffer.from(text.slice(at, at + 3), 'latin1').readUIntLE(0, 3);
    if (end > text.length) break;
    packets.push(text.slice(at + 4, end));
    at = end;
  }
  return packets;
}

function mysqlPacket(sequence: number, payload: string): string {
  return bytes(payload.length & 255, payload.length >> 8, 0, sequence) + payload;
}

/** Reads the server's greeting and, where `count` is 2, its answer to the login. */
function mysqlAnswers(count: number): CheckRule {
  const isError = (packet: string): boolean => packet[0] === '\xff';
  return expect(
    (text) => mysqlPackets(text).length >= count || mysqlPackets(text).some(isError),
    (text) => {
      const packets = mysqlPackets(text);
      const error = packets.find(isError);
      if (error)
        return { status: 'L7STS', code: error.charCodeAt(1) | (error.charCodeAt(2) << 8), info: error.slice(3) };
      return packets.length < count ? { status: 'L7RSP' } : { status: 'L7OK', info: firstLine(packets[0]!.slice(1)) };
    },
  );
}

export function mysqlCheck(user: string | null, era: 'pre-41' | 'post-41' | 'post-80'): CheckRule[] {
  if (user === null) return [defaultConnect(true), mysqlAnswers(1)];
  // Capabilities, the largest packet and, since version 4.1, a character set and filler. The password is empty.
  const options =
    era !== 'pre-41'
      ? bytes(0, 0x82, era === 'post-80' ? 8 : 0, 0, 0, 0x80, 0, 1, 0x21) + '\0'.repeat(23)
      : bytes(0, 0x80, 0, 0, 1);
  const plugin = era === 'post-80' ? 'mysql_native_password\0' : '';
  const quit = mysqlPacket(0, bytes(1));
  return [defaultConnect(true), send(mysqlPacket(1, `${options}${user}\0\0${plugin}`) + quit), mysqlAnswers(2)];
}

/** A BER length is one byte, or a count of the bytes that follow. */
const BER_LENGTH = '(?:[\\0-\\x7f]|\\x81[^]|\\x82[^]{2}|\\x83[^]{3}|\\x84[^]{4})';
const BIND_RESPONSE = new RegExp(`^\\x30${BER_LENGTH}\\x02\\x01\\x01\\x61${BER_LENGTH}\\x0a\\x01([^])`);

export const LDAP_CHECK: readonly CheckRule[] = [
  defaultConnect(),
  // Message 1: a version 3 bind with no name and no password.
  send(bytes(0x30, 12, 2, 1, 1, 0x60, 7, 2, 1, 3, 4, 0, 0x80, 0)),
  expect(
    (text) => BIND_RESPONSE.test(text) || text.length >= (text.charCodeAt(1) < 0x80 ? 14 : 18),
    (text) => {
      const code = BIND_RESPONSE.exec(text)?.[1]?.charCodeAt(0);
      if (code === undefined) return { status: 'L7RSP', info: 'Not LDAPv3 protocol' };
      if (code === 0) return { status: 'L7OK', info: 'Success' };
      return { status: 'L7STS', code, info: 'See RFC: http://tools.ietf.org/html/rfc4511#section-4.1.9' };
    },
  ),
];

export function spopCheck(maxFrameSize: number): CheckRule[] {
  const offered = { maxFrameSize, pipelining: false };
  const judge = (text: string): CheckResult | undefined => {
    let greeted = false;
    const fault = new FrameParser(maxFrameSize, (frame) => {
      if (frame.type === FrameType.AgentDisconnect) throw readDisconnect(frame.payload);
      readAgentHello(frame, offered);
      greeted = true;
    }).feed(Buffer.from(text, 'latin1'));
    if (greeted) return { status: 'L7OK', info: 'SPOA server is ok' };
    return fault ? { status: 'L7RSP', code: fault.status, info: firstLine(fault.message) } : undefined;
  };
  return [
    defaultConnect(),
    send(proxyHello(offered, { healthcheck: true })),
    expect(
      (text) => judge(text) !== undefined,
      (text) => judge(text) ?? { status: 'L7RSP' },
    ),
  ];
}

function sslHello(): string {
  const suites = [0x0a, 0x2f, 0x33, 0x35, 0x39].map((suite) => bigEndian(suite, 2)).join('');
  const hello = `${bytes(3, 0)}${randomBytes(32).toString('latin1')}\0${bigEndian(suites.length, 2)}${suites}${bytes(1, 0)}`;
  const handshake = bytes(1) + bigEndian(hello.length, 3) + hello;
  return bytes(0x16, 3, 0) + bigEndian(handshake.length, 2) + handshake;
}

export const SSL_HELLO_CHECK: readonly CheckRule[] = [
  defaultConnect(),
  send(sslHello),
  // An alert passes too: it shows that the other end speaks TLS.
  expect(
    (text) => text.length >= 5,
    (text) => ({
      status: /^[\x15\x16][^]{4}/.test(text) ? 'L6OK' : 'L6RSP',
      info: text === '' ? 'TCPCHK got an empty response at step 2' : '',
    }),
    'L6TOUT',
  ),
];
