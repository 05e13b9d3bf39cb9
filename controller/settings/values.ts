import { createSecureContext } from 'node:tls';
import ipaddr from 'ipaddr.js';
import { z } from 'zod';
import { compileLinear } from '../../proxy/index.ts';
import type { ObjectRef } from '../source/store.ts';

/** A value that cannot be used. The message says what was expected. */
export class BadValue extends Error {}

/** A well-formed value that asks for something Fairlead does not do. */
export class Unsupported extends Error {
  /** `restricts`: what was asked for could have kept some clients out. */
  constructor(
    message: string,
    readonly restricts = false,
  ) {
    super(message);
  }
}

/** A part of a value that asks for what happens anyway. */
export class NotNeeded extends Unsupported {
  override readonly name = 'NotNeeded';
}

/** The key that a value was written under. */
export interface Origin {
  object: ObjectRef;
  key: string;
}

/** Where a value was written, which decides what it may refer to. */
export interface Context {
  namespace: string;
  crossNamespace: boolean;
  origin?: Origin;
  /** For the keys of ingress-nginx that mean something else with its profile. */
  nginxHabits?: boolean;
}

/** For a value that cannot name another object. */
export const NOWHERE: Context = { namespace: '', crossNamespace: false };

export interface ValueType<T> {
  /** For the reference page. */
  name: string;
  /** The typed form, in a RoutePolicy. */
  schema: z.ZodType;
  /** `skip` reports a part of the value that is left out while the rest is applied. */
  parse: (text: string, context: Context, skip?: (part: Unsupported) => void) => T;
}

export interface Reference {
  namespace: string;
  name: string;
}

/** Users' text inside a message: short, and on one line. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}...` : text);
}

export function expected(what: string, text: string): never {
  throw new BadValue(`expected ${what}, not ${quoted(text)}`);
}

export function stringType<T>(name: string, parse: ValueType<T>['parse']): ValueType<T> {
  return { name, schema: z.string(), parse };
}

export function matching(name: string, pattern: RegExp): ValueType<string> {
  return stringType(name, (text) => (text.length <= 4096 && pattern.test(text) ? text : expected(name, text)));
}

export const flag: ValueType<boolean> = {
  name: 'true or false',
  schema: z.boolean(),
  parse(text) {
    if (/^(true|t|1|on|yes|enabled)$/i.test(text)) return true;
    return /^(false|f|0|off|no|disabled)$/i.test(text) ? false : expected('true or false', text);
  },
};

export function integer(min: number, max: number): ValueType<number> {
  const name = `a whole number from ${min} to ${max}`;
  return {
    name,
    schema: z.int().min(min).max(max),
    parse: (text) => (/^\d+$/.test(text) && +text >= min && +text <= max ? +text : expected(name, text)),
  };
}

export const count = integer(0, 100_000_000);
export const port = integer(1, 65535);
export const errorStatus = integer(400, 599);

export function oneOf<const T extends string>(...choices: [T, ...T[]]): ValueType<T> {
  const name = `one of ${choices.join(', ')}`;
  return {
    name,
    schema: z.enum(choices),
    parse: (text) => choices.find((choice) => choice.toLowerCase() === text.toLowerCase()) ?? expected(name, text),
  };
}

export const redirectStatus: ValueType<number> = {
  name: '301, 302, 303, 307 or 308',
  schema: z.int().min(301).max(308),
  parse: (text) => (/^30[12378]$/.test(text) ? +text : expected('301, 302, 303, 307 or 308', text)),
};

const MILLISECONDS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
type TimeUnit = keyof typeof MILLISECONDS;

/** Parses to milliseconds. Dialects differ in the unit of a bare number. */
export function durationIn(bareUnit: TimeUnit): ValueType<number> {
  return stringType('a duration such as 500ms, 30s or 5m', (text) => {
    if (!/^\d+((ms|s|m|h|d)(\d+(ms|s|m|h|d))*)?$/.test(text)) expected('a duration such as 500ms, 30s or 5m', text);
    let total = 0;
    for (const [, amount, unit] of text.matchAll(/(\d+)(ms|s|m|h|d)?/g)) {
      total += Number(amount) * MILLISECONDS[(unit ?? bareUnit) as TimeUnit];
    }
    // Timers hold 31 bits of milliseconds. People write longer times to mean "never".
    return total === 0 ? expected('a duration above zero', text) : Math.min(total, 24 * MILLISECONDS.d);
  });
}

export const duration = durationIn('s');

export const size = stringType('a size such as 512k or 8m', (text) => {
  const [, amount, unit = ''] = /^(\d{1,12})([kmg]?)$/i.exec(text) ?? expected('a size such as 512k or 8m', text);
  return Math.min(Number(amount) * 1024 ** (unit ? 'kmg'.indexOf(unit.toLowerCase()) + 1 : 0), Number.MAX_SAFE_INTEGER);
});

function separated<T>(item: ValueType<T>, name: string, separator: RegExp): ValueType<T[]> {
  return {
    name,
    schema: z.array(item.schema),
    parse(text, context) {
      const items = text.split(separator).flatMap((part) => part.trim() || []);
      return items.length > 0 ? items.map((part) => item.parse(part, context)) : expected(item.name, text);
    },
  };
}

export const listOf = <T>(item: ValueType<T>) => separated(item, `a list, each ${item.name}`, /[,\s]/);
export const commaListOf = <T>(item: ValueType<T>) => separated(item, `a list, each ${item.name}`, /[,\n]/);
export const linesOf = <T>(item: ValueType<T>) => separated(item, `lines, each ${item.name}`, /\n/);

export const plainText = matching('text on one line', /^[^\p{Cc}\p{Cs}\u2028\u2029]*$/u);
export const token = matching('a name of letters, digits and - _ .', /^\w[\w.-]{0,127}$/);
export const urlPath = matching('a path that begins with /', /^\/[!-~]*$/);
export const method = matching('an HTTP method', /^[A-Z]{3,20}$/);

const HOST = /^(\*\.)?[a-z0-9_]([a-z0-9_-]{0,62})(\.[a-z0-9_][a-z0-9_-]{0,62})*$/;

export function parseHost(text: string): string {
  const host = text.toLowerCase().replace(/\.$/, '');
  return host.length <= 253 && HOST.test(host) ? host : expected('a host name', text);
}

export const hostName = stringType('a host name', parseHost);

export const addressRange = stringType('an IP address or CIDR range', (text) => {
  const [address = '', bits, extra] = text.split('/');
  const v4 = ipaddr.IPv4.isValidFourPartDecimal(address);
  const valid = v4 || (ipaddr.IPv6.isValid(address) && !address.includes('%'));
  if (!valid || extra !== undefined || (bits !== undefined && !(/^\d+$/.test(bits) && +bits <= (v4 ? 32 : 128)))) {
    expected('an IP address or CIDR range', text);
  }
  return `${ipaddr.parse(address).toString()}${bits === undefined ? '' : `/${+bits}`}`;
});

export const addressRanges = listOf(addressRange);

export const reference = stringType('[namespace/]name', (text, context): Reference => {
  const [, namespace = context.namespace, name = ''] =
    /^(?:([a-z0-9-]+)\/)?([a-z0-9][a-z0-9.-]*)$/.exec(text) ?? expected('a name, or namespace/name', text);
  if (namespace !== context.namespace && !context.crossNamespace) {
    throw new BadValue(
      `${text} is in another namespace; copy it here, or have the administrator set allow-cross-namespace`,
    );
  }
  return { namespace, name };
});

export const MAX_PATTERN_LENGTH = 1024;
export const MAX_PATTERN_PROGRAM = 4000;

/** Checks that a tenant's regular expression runs in linear time and stays whole inside a group. Returns its compiled size. */
export function checkPattern(text: string): number {
  plainText.parse(text, NOWHERE);
  if (text.length > MAX_PATTERN_LENGTH) expected(`a pattern of at most ${MAX_PATTERN_LENGTH} characters`, text);
  if (/(?<!\\)(\\\\)*\\([QECpPv]|x\{)/.test(text)) expected('a pattern without \\Q, \\C, \\p, \\v or \\x{}', text);
  const bytes = Buffer.from(text).toString('latin1');
  let size: number;
  try {
    size = compileLinear(bytes).size;
    // A comment at its end would take the group's bracket with it.
    if (text.includes('#')) compileLinear(`(?:${bytes})`);
  } catch (error) {
    const cause = error instanceof Error ? error.message : String(error);
    throw new BadValue(`${quoted(text)} is not a usable pattern: ${cause}`);
  }
  if (size > MAX_PATTERN_PROGRAM) expected('a pattern with smaller repeat counts', text);
  return size;
}

export const pattern = stringType('a regular expression', (text) => {
  if (text === '') expected('a regular expression', text);
  checkPattern(text);
  return text;
});

const cipherList = matching('an OpenSSL cipher list', /^[\w:+!@=.,-]+$/);
let lastGoodCiphers: string | undefined;

/** One list that selects no cipher would make the proxy refuse the whole listener, so OpenSSL is asked first. */
export const ciphers = stringType(cipherList.name, (text, context) => {
  if (text === lastGoodCiphers) return text;
  const older = cipherList.parse(text, context).replace(/(^|:)!?TLS_\w+/g, '');
  try {
    createSecureContext({ ciphers: older || 'none', ca: [] });
  } catch {
    expected('a list that selects at least one TLS 1.2 cipher', text);
  }
  return (lastGoodCiphers = text);
});

export const cipherSuites = matching('TLS 1.3 cipher suites, joined by colons', /^TLS_\w+(:TLS_\w+)*$/);

const TLS_VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'] as const;
const versionList = listOf(oneOf(...TLS_VERSIONS));

export const tlsVersions: ValueType<{ min: string; max: string }> = {
  ...versionList,
  parse(text, context) {
    const names = versionList.parse(text, context).map((name) => (name === 'TLSv1' ? 'TLSv1.0' : name));
    return { min: names.reduce((a, b) => (a < b ? a : b)), max: names.reduce((a, b) => (a > b ? a : b)) };
  },
};
