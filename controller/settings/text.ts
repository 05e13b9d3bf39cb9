import { z } from 'zod';
import { type GeoipVariable, geoipVariable } from './geoip.ts';
import { parseHostTemplate } from './host-templates.ts';
import {
  BadValue,
  NOWHERE,
  type ValueType,
  expected,
  linesOf,
  plainText,
  quoted,
  stringType,
  token,
} from './values.ts';

/** The variables that a value may hold, under nginx's names, which both kinds of users know. */
export const VARIABLES = [
  'host',
  'http_host',
  'host_port',
  'scheme',
  'server_port',
  'request_uri',
  'escaped_request_uri',
  'uri',
  'args',
  'is_args',
  'request_method',
  'request',
  'request_id',
  'server_protocol',
  'server_addr',
  'https',
  'connection_upgrade',
  'remote_addr',
  'remote_port',
  'remote_user',
  'realip_remote_addr',
  'ssl_client_verify',
  'ssl_client_serial',
  'ssl_client_fingerprint',
  'ssl_client_escaped_cert',
  'ssl_client_s_dn',
  'ssl_client_i_dn',
  'ssl_protocol',
  'ssl_cipher',
  'ssl_server_name',
  'ssl_session_id',
  'msec',
  'time_iso8601',
  'time_local',
  'proxy_upstream_name',
  'document_root',
  'request_filename',
  'fastcgi_script_name',
  'fastcgi_path_info',
  'namespace',
  'ingress_name',
  'service_name',
  'service_port',
] as const;

export type Variable = (typeof VARIABLES)[number];

export type { Constants } from './host-templates.ts';

export type Segment =
  | string
  | { variable: Variable }
  | { from: 'header' | 'cookie' | 'query'; name: string }
  | { geoip: GeoipVariable }
  /** A variable that a snippet sets, or that a `map` or `geo` defines. */
  | { defined: string }
  | { group: number };

/** Literal text mixed with facts about the request. */
export type Text = readonly Segment[];

export interface Header {
  name: string;
  /** Empty to remove the header. */
  value: Text;
}

export interface Url {
  tls: boolean;
  /** `$host` stands for the host of the Ingress rule, never for what the client sent. */
  host: string;
  port: number;
  target: Text;
}

const SYNONYMS = new Map<string, Segment>([
  ['best_http_host', { variable: 'http_host' }],
  ['server_name', { variable: 'host' }],
  ['pass_access_scheme', { variable: 'scheme' }],
  ['pass_port', { variable: 'server_port' }],
  ['pass_server_port', { variable: 'server_port' }],
  ['proxy_protocol_server_port', { variable: 'server_port' }],
  ['proxy_protocol_addr', { variable: 'remote_addr' }],
  ['proxy_protocol_port', { variable: 'remote_port' }],
  ['the_real_ip', { variable: 'remote_addr' }],
  ['document_uri', { variable: 'uri' }],
  ['proxy_host', { variable: 'proxy_upstream_name' }],
  ['literal_dollar', '$'],
  ['content_type', { from: 'header', name: 'content-type' }],
  ['content_length', { from: 'header', name: 'content-length' }],
  ['full_x_forwarded_for', { from: 'header', name: 'x-forwarded-for' }],
  ['query_string', { variable: 'args' }],
  ['req_id', { variable: 'request_id' }],
  ['binary_remote_addr', { variable: 'remote_addr' }],
  ['proxy_add_x_forwarded_for', { from: 'header', name: 'x-forwarded-for' }],
]);

export function variableSegment(name: string): Segment {
  const segment = findVariable(name);
  if (segment === undefined) throw new BadValue(`the variable ${quoted(`$${name}`)} is not known`);
  return segment;
}

export function findVariable(name: string): Segment | undefined {
  const variable = VARIABLES.find((known) => known === name);
  const known = variable ? { variable } : SYNONYMS.get(name);
  if (known) return known;
  const geoip = geoipVariable(name);
  if (geoip) return { geoip };
  const [, family, rest = ''] = /^(http|cookie|arg|snippet)_(\w+)$/.exec(name) ?? [];
  if (family === 'snippet') return { defined: rest.toLowerCase() };
  if (family === 'http') return { from: 'header', name: rest.replaceAll('_', '-') };
  if (family) return { from: family === 'arg' ? 'query' : 'cookie', name: rest };
  return undefined;
}

export function parseText(text: string, groups = false): Text {
  plainText.parse(text, NOWHERE);
  return text.split(/(\$\d|\$\w+|\$\{\w+\})/).flatMap((piece, index): Segment | Segment[] => {
    if (index % 2 === 0) return piece || [];
    const name = piece.replace(/[${}]/g, '');
    return groups && /^[1-9]$/.test(name) ? { group: +name } : variableSegment(name);
  });
}

export function showText(text: Text): string {
  const prefixes = { header: 'http', cookie: 'cookie', query: 'arg' };
  const show = (segment: Segment): string => {
    if (typeof segment === 'string') return segment;
    if ('geoip' in segment) return `$${segment.geoip.name}`;
    if ('defined' in segment) return `$${segment.defined}`;
    if ('from' in segment) return `$${prefixes[segment.from]}_${segment.name.replaceAll('-', '_')}`;
    return `$${'group' in segment ? segment.group : segment.variable}`;
  };
  return text.map(show).join('');
}

export const variableText = stringType('text with $variables', (text) =>
  text === '' ? expected('some text', text) : parseText(text),
);

export const variablePath = stringType('a path, with $variables', (text) =>
  /^\/[!-~]*$/.test(text) ? parseText(text) : expected('a path that begins with /', text),
);

export const pathPrefix = stringType('a path, with $1 to $9 and $variables', (text) =>
  text === '' || text.includes('\\') ? expected('a path such as /shop', text) : parseText(text, true),
);

export function hasGroups(text: Text): boolean {
  return text.some((segment) => typeof segment === 'object' && 'group' in segment);
}

export const location = stringType('a URL or path, with $variables', (text) =>
  /^(https?:\/\/|\$\{?\w+\}?:\/\/|\/)[!-~]*$/.test(text) ? parseText(text) : expected('a URL or a path', text),
);

export const rewriteTarget = stringType('a path, with $1 to $9 and $variables', (text) =>
  /^(\/|\$|https?:\/\/)[!"$-[\]-~]*$/.test(text) ? parseText(text, true) : expected('a path such as /$1', text),
);

export const url = stringType('an http or https URL, with $variables', (text): Url => {
  const [, scheme, host = '', port, rest = ''] =
    /^(https?|\$\w*scheme(?=:\/\/\$\w*host\b)):\/\/(\[[\da-f:]+\]|[\w.${}-]+?)(?::([1-9]\d{0,4}))?((?:[/?]|\$request_uri|\$uri)[!-~]*)?$/i.exec(
      text,
    ) ?? expected('an http or https URL with a fixed host', text);
  if (Number(port) > 65535) expected('a port up to 65535', text);
  const tls = scheme?.toLowerCase() === 'https';
  return {
    tls,
    host: host.startsWith('[') ? host.slice(1, -1) : parseHostTemplate(host),
    port: Number(port ?? (tls ? 443 : 80)),
    target: parseText(/^[/$]/.test(rest) ? rest : `/${rest}`),
  };
});

/** Changing one of these would make the two ends disagree about where a message ends. */
const FRAMING = /^(content-length|transfer-encoding|connection|upgrade|te|trailer|keep-alive)$/i;

export const headerName = stringType('a header name', (text, context) => {
  if (FRAMING.test(text)) throw new BadValue(`the ${text} header belongs to the proxy`);
  return token.parse(text, context);
});

/** `Name: value` lines, or a map in a RoutePolicy. */
export function headerLines<T>(what: string, parseValue: (text: string) => T): ValueType<{ name: string; value: T }[]> {
  const line = stringType(`Name: ${what}`, (text, context) => {
    const [, name = '', value = ''] = /^([^\s:]+)(?::|\s|$)(.*)$/s.exec(text) ?? expected(`Name: ${what}`, text);
    return { name: headerName.parse(name, context), value: parseValue(value.trim().replace(/^"(.*)"$/, '$1')) };
  });
  return { ...linesOf(line), schema: z.record(z.string(), z.string()) };
}

export const headers = headerLines('value', parseText);
