/** Writes a setting's typed value as a RoutePolicy holds it. It is the reverse of the parsers in `settings/`. */
import { z } from 'zod';
import { SETTINGS, type SettingName, type Settings } from '../settings/table/index.ts';
import type { Sought } from '../settings/substitutions.ts';
import { type Header, type Segment, type Text, type Url, showText } from '../settings/text.ts';
import { type Reference, duration } from '../settings/values.ts';

/** The namespace of the policy, and the Ingress that `$ingress_name` meant. A route can have another name. */
type Origin = Reference;
type Writer<T> = (value: T, origin: Origin) => unknown;

function writeText(text: Text, origin: Origin): string {
  const write = (segment: Segment, after: string): string => {
    if (typeof segment === 'string') return segment.replace(/\$(?=[\w{])/g, '${literal_dollar}');
    if ('variable' in segment && segment.variable === 'ingress_name') return origin.name;
    const shown = showText([segment]);
    return /^\w/.test(after) && !('group' in segment) ? `\${${shown.slice(1)}}` : shown;
  };
  return text.reduceRight<string>((after, segment) => write(segment, after) + after, '');
}

/** Whether `writeText` would give a variable that reads another header or cookie. */
function isUnwritable(segment: Segment): boolean {
  return (
    typeof segment === 'object' &&
    'from' in segment &&
    !(segment.from === 'header' ? /^[a-z\d-]+$/i : /^\w+$/).test(segment.name)
  );
}

function inUnits(amount: number, units: Record<string, number>): string {
  const [unit = '', size = 1] = Object.entries(units).find(([, each]) => amount > 0 && amount % each === 0) ?? [];
  return `${amount / size}${unit}`;
}

const writeDuration = (milliseconds: number) => inUnits(milliseconds, { h: 3_600_000, m: 60_000, s: 1000, ms: 1 });
const writeSize = (bytes: number) => inUnits(bytes, { g: 2 ** 30, m: 2 ** 20, k: 2 ** 10 });

const writeHost = (host: string, { name }: Origin) => host.replace(/\$(ingress_name\b|\{ingress_name\})/g, name);

function writeUrl({ tls, host, port, target }: Url, origin: Origin): string {
  const name = host.includes(':') ? `[${host}]` : writeHost(host, origin);
  return `${tls ? 'https' : 'http'}://${name}${port === (tls ? 443 : 80) ? '' : `:${port}`}${writeText(target, origin)}`;
}

/** Of headers that are set twice, the last one counts. The parser takes one pair of quotes off a value. */
function writeHeaders(headers: Header[], origin: Origin): Record<string, string> {
  const last = new Map(headers.map((header) => [header.name.toLowerCase(), header]));
  const quoted = (text: string) => (/^".*"$|^\s|\s$/.test(text) ? `"${text}"` : text);
  return Object.fromEntries([...last.values()].map(({ name, value }) => [name, quoted(writeText(value, origin))]));
}

const writeSought = (from: Sought, origin: Origin) =>
  'pattern' in from ? `~${from.pattern}` : writeText(from.text, origin);

function writeSubstitution({ from, to }: { from: Sought; to: Text }, origin: Origin): string {
  const text = writeText(to, origin);
  return `${writeSought(from, origin)} ${/[\s;]/.test(text) ? `"${text}"` : text}`;
}

/** A list that was written without spaces keeps its form as one item. */
const writeNames = (names: string) => names.split(', ');

const WRITERS: { [Name in SettingName]?: Writer<NonNullable<Settings[Name]>> } = {
  pathRewrite: (rewrites) =>
    rewrites.map(({ pattern, target }) => {
      const parts = target.map((part) => (typeof part === 'string' ? part : showText([part]).replace('$', '\\')));
      return `${pattern} ${parts.join('')}`;
    }),
  fixedResponse: ({ status, location, body }, origin) => `${status} ${writeText(location ?? body, origin)}`.trim(),
  firewallRules: (parts) => parts.map(({ text }) => text).join('\n'),
  authUrl: writeUrl,
  mirrorTarget: writeUrl,
  requestHeaders: writeHeaders,
  responseHeaders: writeHeaders,
  addedResponseHeaders: writeHeaders,
  authRequestHeaders: writeHeaders,
  fastcgiParams: writeHeaders,
  jwtClaimHeaders: (claims) => Object.fromEntries(claims.map(({ name, value }) => [name, value])),
  authCacheDuration: (rules) =>
    rules.map(({ statuses, milliseconds }) => [...statuses, writeDuration(milliseconds)].join(' ')),
  cookieDomainRewrite: writeSubstitution,
  cookiePathRewrite: writeSubstitution,
  locationRewriteFrom: writeSought,
  corsAllowMethods: writeNames,
  corsAllowHeaders: writeNames,
  corsExposeHeaders: writeNames,
  healthCheckRequest: ({ method, path, version }) => `${method} ${path} ${version}`,
  backendName: writeHost,
  backendTlsVersions: ({ min, max }) => [...new Set([min, max])].map((name) => name.replace('v1.0', 'v1')),
  logCapture: (segments, origin) => segments.map((segment) => writeText([segment], origin)),
};

function writePlain(value: unknown, schema: unknown, origin: Origin): unknown {
  if (Array.isArray(value)) {
    if (!(schema instanceof z.ZodArray)) return writeText(value as Text, origin);
    return value.map((item) => writePlain(item, schema.element, origin));
  }
  if (typeof value === 'number' && schema instanceof z.ZodString) return writeSize(value);
  if (typeof value !== 'object') return value;
  const { namespace, name } = value as Reference;
  return namespace === origin.namespace ? name : `${namespace}/${name}`;
}

function segmentsIn(value: unknown): Segment[] {
  if (typeof value !== 'object' || value === null) return [];
  return 'from' in value && 'name' in value ? [value as Segment] : Object.values(value).flatMap(segmentsIn);
}

/** Undefined where a RoutePolicy has no way to say it. */
export function writeSetting(name: SettingName, value: unknown, origin: Origin): unknown {
  if (value === undefined || segmentsIn(value).some(isUnwritable)) return undefined;
  if (name === 'addedResponseHeaders') {
    const headers = value as Header[];
    if (Object.keys(writeHeaders(headers, origin)).length < headers.length) return undefined;
  }
  const { type } = SETTINGS[name];
  const writer = WRITERS[name] as Writer<unknown> | undefined;
  if (writer) return writer(value, origin);
  return type === duration ? writeDuration(value as number) : writePlain(value, type.schema, origin);
}
