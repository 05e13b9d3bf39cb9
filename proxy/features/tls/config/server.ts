import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { Keyword } from '../../../config/keywords.ts';
import type { Scope } from '../../../config/scope.ts';
import type { ServerConfig } from '../../../config/server.ts';
import { compileText } from '../../../expressions/compile.ts';
import type { ServerTls } from '../settings.ts';
import { CertificateFinder } from './certificates.ts';
import { earlierDefaults } from './defaults.ts';
import { diskSource } from './files.ts';
import { checkOptions, optionTable } from './option-rows.ts';

type Read = (args: Args, scope: Scope, current: ServerTls) => Partial<ServerTls>;

export function serverRow(name: string, usage: string, doc: string, read: Read): Keyword<ServerConfig> {
  return {
    name,
    args: usage,
    doc,
    parse: (server, args, scope) => void (server.tls = { ...server.tls, ...read(args, scope, server.tls) }),
  };
}

function readSni(args: Args, scope: Scope): Partial<ServerTls> {
  scope.phase = 'connect';
  return { sni: compileText(args.next('an expression'), scope) };
}

function readCertificate(args: Args, scope: Scope): Partial<ServerTls> {
  const crt = args.next('a file');
  const [pair, ...others] = new CertificateFinder(scope).pairs({ crt });
  if (others.length > 0) throw new ConfigError(`'${crt}' is a bundle, and a server takes one certificate`);
  return { pair };
}

const ALT_NAME_FORMS = {
  dns: { pattern: /^(\*\.)?[\w-]+(\.[\w-]+)*$/, what: 'a DNS name' },
  uri: { pattern: /^[a-z][a-z\d+.-]*:[!-~]+$/i, what: 'an absolute URI' },
};

function readAltName(args: Args, _scope: Scope, { altNames }: ServerTls): Partial<ServerTls> {
  const type = args.oneOf(['dns', 'uri']);
  const { pattern, what } = ALT_NAME_FORMS[type];
  const value = args.next(what);
  if (!pattern.test(value)) throw new ConfigError(`'${value}' is not ${what}`);
  return { altNames: [...altNames, { type, value }] };
}

export const SERVER_KEYWORDS: readonly Keyword<ServerConfig>[] = [
  serverRow('ssl', '', 'Speaks TLS to the server.', () => ({ enabled: true })),
  serverRow('no-ssl', '', 'Undoes `ssl`.', () => ({ enabled: false })),
  serverRow('crt', '<file>', 'Presents this certificate when the server asks for one.', readCertificate),
  serverRow('sni', '<expression>', 'Sends this name, and verifies the certificate against it.', readSni),
  serverRow('sni-auto', '', "Sends the request's host as the name, unless `sni` is set; this is the default.", () => ({
    sniFromHost: true,
  })),
  serverRow('no-sni-auto', '', 'Undoes `sni-auto`.', () => ({ sniFromHost: false })),
  serverRow('verifyhost', '<name>', 'Verifies the certificate against this name unless `sni` gives one.', (args) => ({
    verifyHost: args.next('a host name'),
  })),
  serverRow('no-verifyhost', '', 'Undoes `verifyhost`.', () => ({ verifyHost: undefined })),
  serverRow(
    'x-verify-san',
    'dns|uri <name>',
    'Adds an alternative name. The certificate must have one of them, whatever `sni` and `verifyhost` say.',
    readAltName,
  ),
  ...optionTable('s').rows.map((option) => ({
    ...option,
    ...serverRow(option.name, option.args, option.doc, (args, scope, { options }) => ({
      options: { ...options, ...option.read(args, options, diskSource(scope)) },
    })),
  })),
];

/** For a server whose traffic or health checks use TLS. */
export function checkServerTls(server: ServerConfig, scope: Scope): void {
  const earlier = earlierDefaults('server', scope);
  if (earlier) server.tls = { ...server.tls, options: { ...earlier, ...server.tls.options } };
  const { tls } = server;
  if (!scope.checks) return;
  const options = { ...scope.global.tls.serverDefaults, ...tls.options };
  checkOptions(options, 'server', tls.pair !== undefined);
  if (tls.altNames.length > 0 && options.verify === 'none')
    throw new ConfigError("'x-verify-san' needs 'verify required'");
}
