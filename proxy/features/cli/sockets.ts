import { parseAddress, parseListenAddresses } from '../../config/address.ts';
import { Args } from '../../config/args.ts';
import { type BindConfig, createBind } from '../../config/bind.ts';
import { toConfigText } from '../../config/diagnostics.ts';
import { KeywordTable } from '../../config/keywords.ts';
import type { Language } from '../../config/language.ts';
import type { Scope } from '../../config/scope.ts';
import type { AccessLevel } from '../../core/commands/command.ts';
import { BIND_KEYWORDS } from '../proxies/bind.ts';
import { BIND_KEYWORDS as TLS_KEYWORDS, finishBind } from '../tls/config/bind.ts';

export const SEVERITY_OUTPUTS = ['none', 'number', 'string'] as const;

/** A `stats socket` line, or a `-S` flag. */
export interface CliSocket {
  bind: BindConfig;
  isMaster: boolean;
  /** `expose-fd listeners` */
  exposesSockets: boolean;
  level: AccessLevel;
  severityOutput: (typeof SEVERITY_OUTPUTS)[number];
}

const PLAIN_OPTIONS = BIND_KEYWORDS.filter(
  ({ name }) => !['proto', 'accept-proxy', 'accept-netscaler-cip'].includes(name),
);
/** The master presents one certificate, and has one rule for all clients. */
const TLS_OPTIONS = TLS_KEYWORDS.filter(({ name }) =>
  /^(?:ssl|crt|ca-file|crl-file|verify|ciphers|ciphersuites|curves|ssl-m..-ver|no-sslv3|(?:no|force)-tlsv\d+)$/.test(
    name,
  ),
);

/** The words after `stats socket`. Of `scope`, a master socket's options only use `language`, `place` and `warn`. */
export function parseCliSocket(args: Args, scope: Scope, isMaster: boolean): CliSocket {
  const text = args.address('an address or a path');
  // A word without a port is a path, even a relative one.
  const addresses = /[:@]/.test(text) ? parseListenAddresses(text) : [parseAddress(`unix@${text}`)];
  const bind = createBind(scope.language, addresses, scope.place);
  const socket: CliSocket = {
    bind,
    isMaster,
    exposesSockets: false,
    level: isMaster ? 'admin' : 'operator',
    severityOutput: 'none',
  };
  const options = new KeywordTable(isMaster ? PLAIN_OPTIONS : [...PLAIN_OPTIONS, ...TLS_OPTIONS]);
  while (!args.done) {
    if (args.accept('level')) socket.level = args.oneOf(['user', 'operator', 'admin']);
    else if (args.accept('severity-output')) socket.severityOutput = args.oneOf(SEVERITY_OUTPUTS);
    else if (args.accept('expose-fd')) socket.exposesSockets = args.oneOf(['listeners']) === 'listeners';
    else options.take(args, 'for a runtime API socket').parse(bind, args, scope);
  }
  finishBind(bind, scope);
  if (bind.tls) socket.exposesSockets = false;
  return socket;
}

export function parseMasterSocket(text: string, language: Language): CliSocket {
  const scope: Pick<Scope, 'language' | 'place' | 'warn'> = { language, place: { file: '-S', line: 0 }, warn() {} };
  return parseCliSocket(new Args(toConfigText(text).split(',')), scope as Scope, true);
}
