import {
  type Moment,
  type Replacement,
  type Text,
  type Transform,
  type Value,
  connection,
  header,
  request,
  through,
  variable,
} from '../../model/values.ts';
import { expandHost } from '../../settings/host-templates.ts';
import type { Constants, Text as SettingText, Url, Variable } from '../../settings/text.ts';

const replace = (pattern: string, by: string, all = false): Transform => ({ apply: 'replace', pattern, by, all });

/** A replacement reads backslashes as escapes, so a value inside one must hold none, nor a space. */
const DEFUSE = replace('[\\x5c\\s]', '_', true);

/** URL-encoded PEM, or nothing without a certificate. The `!` stands for a line end until the text is encoded. */
export const CLIENT_CERTIFICATE = through(
  connection('certificate'),
  replace('(.{1,64})', '\\1!', true),
  { apply: 'url-encode' },
  replace('%21', '%0A', true),
  replace('.+', '-----BEGIN%20CERTIFICATE-----%0A\\0-----END%20CERTIFICATE-----%0A'),
);

const time = (format: string): Value => ({ read: 'time', format });
const protocol = (as?: Moment): Value => through(request('version', as), replace('^', 'HTTP/'));

/** What each `$variable` of a setting reads. */
const VARIABLES: Record<Exclude<Variable, keyof Constants>, (as: Moment | undefined, of: Constants) => Value | Text> = {
  host: () => request('host'),
  http_host: (as) => header('host', as),
  host_port: (as) => through(header('host', as), replace('^.*?(?=:\\d+$|$)', '')),
  scheme: (as) => request('scheme', as),
  server_port: (as) => request('port', as),
  request_uri: (as) => request('target', as),
  escaped_request_uri: (as) => through(request('target', as), { apply: 'url-encode' }),
  uri: (as) => request('path', as),
  args: (as) => request('query', as),
  is_args: (as) => through(request('query', as), replace('.+', '?')),
  request_method: (as) => request('method', as),
  request: (as) => [request('method', as), ' ', request('target', as), ' ', protocol(as)],
  request_id: () => request('id'),
  server_protocol: protocol,
  server_addr: () => connection('localAddress'),
  https: (as) => through(request('scheme', as), replace('^https$', 'on'), replace('^http$', '')),
  connection_upgrade: (as) => through(header('upgrade', as), replace('.+', 'upgrade')),
  remote_addr: () => connection('address'),
  remote_port: () => connection('port'),
  remote_user: (as) => through(request('user', as), replace('[\\x01-\\x20\\x7f]', '_', true)),
  ssl_client_s_dn: () => connection('subject'),
  ssl_client_i_dn: () => connection('issuer'),
  realip_remote_addr: () => connection('peerAddress'),
  // A route that asks for certificates sets this header, and the listener removes a client's own.
  ssl_client_verify: () => header('ssl-client-verify'),
  ssl_client_serial: () => connection('serial'),
  ssl_client_fingerprint: () => connection('fingerprint'),
  ssl_client_escaped_cert: () => CLIENT_CERTIFICATE,
  ssl_protocol: () => connection('tlsVersion'),
  ssl_cipher: () => connection('cipher'),
  ssl_server_name: () => connection('serverName'),
  ssl_session_id: () => connection('tlsSession'),
  msec: () => through(time('milliseconds'), replace('...$', '.\\0')),
  time_iso8601: () => time('%Y-%m-%dT%H:%M:%S+00:00'),
  time_local: () => time('%d/%b/%Y:%H:%M:%S +0000'),
  // These have values once a request is on its way to a FastCGI application.
  document_root: () => variable('document_root'),
  request_filename: () => [variable('document_root'), variable('fastcgi_uri')],
  fastcgi_script_name: () => variable('fastcgi_script_name'),
  fastcgi_path_info: () => variable('fastcgi_path_info'),
  proxy_upstream_name: (_, of) => [`${of.namespace}-${of.service_name}-${of.service_port}`],
};

const isConstant = (name: Variable, constants: Constants): name is keyof Constants => name in constants;

/** The variable in which a route's snippets leave the value of one of theirs that a setting reads. */
export const definedName = (name: string): string => `defined_${name}`;

function lower(text: SettingText, constants: Constants, as: Moment | undefined): Replacement {
  return text.flatMap((piece): Replacement | Replacement[number] => {
    if (typeof piece === 'string') return piece;
    if ('group' in piece) return piece.group;
    if ('geoip' in piece) return { read: 'geoip', field: piece.geoip.field, otherwise: piece.geoip.otherwise };
    if ('defined' in piece) return { read: 'variable', name: definedName(piece.defined) };
    if ('from' in piece) return { read: piece.from, name: piece.name, as };
    return isConstant(piece.variable, constants) ? constants[piece.variable] : VARIABLES[piece.variable](as, constants);
  });
}

/** The model's form of a setting's text. A group has no value outside a replacement, and adds nothing. */
export function textOf(text: SettingText, constants: Constants, as?: Moment): Text {
  return lower(text, constants, as).filter((piece) => typeof piece !== 'number');
}

export function replacementOf(text: SettingText, constants: Constants, as?: Moment): Replacement {
  return lower(text, constants, as).map((piece) => (typeof piece === 'object' ? through(piece, DEFUSE) : piece));
}

/** The Host header of a request to this URL. */
export function hostHeader({ host: template, port, tls }: Url, constants: Constants): Text {
  if (template === '$host') return [request('host')];
  const host = expandHost(template, constants);
  return [`${host.includes(':') ? `[${host}]` : host}${port === (tls ? 443 : 80) ? '' : `:${port}`}`];
}
