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
} from '../../model/values.ts';
import type { Constants, Text as SettingText, Url, Variable } from '../../settings/text.ts';

const replace = (pattern: string, by: string, all = false): Transform => ({ apply: 'replace', pattern, by, all });

/** A replacement reads backslashes as escapes, so a value inside one must hold none, nor a space. */
const DEFUSE = replace('[\\x5c\\s]', '_', true);

/** What each `$variable` of a setting reads. */
const VARIABLES: Record<Exclude<Variable, keyof Constants>, (as?: Moment) => Value> = {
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
  request_id: () => request('id'),
  remote_addr: () => connection('address'),
  remote_port: () => connection('port'),
  remote_user: (as) => through(request('user', as), replace('[\\x01-\\x20\\x7f]', '_', true)),
  ssl_client_s_dn: () => connection('subject'),
  ssl_client_i_dn: () => connection('issuer'),
  ssl_protocol: () => connection('tlsVersion'),
};

const isConstant = (name: Variable, constants: Constants): name is keyof Constants => name in constants;

function lower(text: SettingText, constants: Constants, as: Moment | undefined): Replacement {
  return text.map((piece) => {
    if (typeof piece === 'string') return piece;
    if ('group' in piece) return piece.group;
    if ('geoip' in piece) return { read: 'geoip', field: piece.geoip.field, otherwise: piece.geoip.otherwise };
    if ('from' in piece) return { read: piece.from, name: piece.name, as };
    return isConstant(piece.variable, constants) ? constants[piece.variable] : VARIABLES[piece.variable](as);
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
export function hostHeader({ host, port, tls }: Url): Text {
  if (host === '$host') return [request('host')];
  return [`${host.includes(':') ? `[${host}]` : host}${port === (tls ? 443 : 80) ? '' : `:${port}`}`];
}
