import { createSecureContext } from 'node:tls';
import { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { GlobalConfig } from '../../../config/global.ts';
import { hint, type Keyword } from '../../../config/keywords.ts';
import type { Scope } from '../../../config/scope.ts';
import { reasonOf } from '../key-pair.ts';
import type { TlsOptions } from '../options.ts';
import { EXTRA_FILES, type TlsGlobals } from '../settings.ts';
import { setDefaults } from './defaults.ts';
import { diskSource, filesIn, loadPem } from './files.ts';
import { OCSP_UPDATE_KEYWORDS } from './ocsp-update.ts';
import { optionTable } from './option-rows.ts';

type Parse = (tls: TlsGlobals, args: Args, scope: Scope) => unknown;

function row(name: string, usage: string, doc: string, parse: Parse): Keyword<GlobalConfig> {
  return { name, args: usage, doc, parse: (global, args, scope) => void parse(global.tls, args, scope) };
}

function defaultRows(side: 'bind' | 'server'): Keyword<GlobalConfig>[] {
  const all = optionTable(side.charAt(0));
  const flags = optionTable(`${side.charAt(0)}d`);
  const readWith = (table: typeof all, tls: TlsGlobals, args: Args, scope: Scope): void => {
    const options = tls[`${side}Defaults`];
    const read: TlsOptions = {};
    do {
      const option = table.take(args, `in 'ssl-default-${side}-options'`);
      Object.assign(read, option.read(args, { ...options, ...read }, diskSource(scope)));
    } while (!args.done);
    setDefaults(side, read, scope);
  };
  return [
    row(
      `ssl-default-${side}-options`,
      '<option>…',
      `Sets versions and ticket options for every \`${side}\` line.`,
      (tls, args, scope) => readWith(flags, tls, args, scope),
    ),
    ...['ciphers', 'ciphersuites', 'curves', 'sigalgs', 'client-sigalgs'].map((name) =>
      row(`ssl-default-${side}-${name}`, '<list>', `Sets \`${name}\` for every \`${side}\` line.`, (tls, args, scope) =>
        readWith(all, tls, new Args([name, args.next('a list')]), scope),
      ),
    ),
  ];
}

function readExtraFiles(tls: TlsGlobals, args: Args): void {
  do {
    const word = args.oneOf(['none', 'all', ...EXTRA_FILES]);
    tls.extraFiles = word === 'none' ? [] : word === 'all' ? EXTRA_FILES : [...(tls.extraFiles ?? []), word];
  } while (!args.done);
}

function readDhParameters(tls: TlsGlobals, args: Args, scope: Scope): void {
  const name = args.next('a file');
  const dhparam = loadPem(scope, name).dhParameters;
  if (!dhparam) throw new ConfigError(`'${name}' holds no DH parameters`);
  try {
    createSecureContext({ dhparam, ca: [] });
  } catch (error) {
    throw new ConfigError(`cannot use the DH parameters in '${name}': ${reasonOf(error)}`);
  }
  tls.dhParameters = dhparam;
}

function readIssuerChains(tls: TlsGlobals, args: Args, scope: Scope): void {
  const folder = args.next('a folder');
  const names = filesIn(scope, folder, () => true);
  if (!names) throw new ConfigError(`'${folder}' is not a folder`);
  tls.issuerChains = [
    ...tls.issuerChains,
    ...names.map((name) => ({ name, certificates: loadPem(scope, name).check(name).certificates })),
  ];
}

export const GLOBAL_KEYWORDS: readonly Keyword<GlobalConfig>[] = [
  row(
    'crt-base',
    '<folder>',
    'Sets the folder for relative `crt` names.',
    (tls, args) => (tls.crtBase = args.next('a folder')),
  ),
  row(
    'key-base',
    '<folder>',
    'Sets the folder for relative `key` names.',
    (tls, args) => (tls.keyBase = args.next('a folder')),
  ),
  row(
    'ca-base',
    '<folder>',
    'Sets the folder for relative CA and CRL names.',
    (tls, args) => (tls.caBase = args.next('a folder')),
  ),
  ...OCSP_UPDATE_KEYWORDS,
  ...defaultRows('bind'),
  ...defaultRows('server'),
  row(
    'ssl-security-level',
    '<0-5>',
    "Sets OpenSSL's security level, which rules out weak keys and ciphers.",
    (tls, args) => {
      tls.bindDefaults.securityLevel = tls.serverDefaults.securityLevel = args.integer(0, 5);
    },
  ),
  row('ssl-server-verify', 'none|required', 'Sets `verify` for every `server` line.', (tls, args) => {
    tls.serverDefaults.verify = args.oneOf(['none', 'required']);
  }),
  row(
    'ssl-load-extra-files',
    'none|all|bundle|ocsp|issuer|key…',
    'Chooses which files are looked for beside a certificate.',
    readExtraFiles,
  ),
  row(
    'ssl-load-extra-del-ext',
    '',
    'Looks for `a.key` beside `a.crt`, not for `a.crt.key`.',
    (tls) => (tls.extraFilesDropExtension = true),
  ),
  row(
    'issuers-chain-path',
    '<folder>',
    'Completes certificates that come without a chain from these files.',
    readIssuerChains,
  ),
  row(
    'ssl-skip-self-issued-ca',
    '',
    'Leaves root CAs out of the chains that are sent.',
    (tls) => (tls.skipSelfIssuedCa = true),
  ),
  row('ssl-dh-param-file', '<file>', 'Enables DHE ciphers with these parameters.', readDhParameters),
  row(
    'tune.ssl.default-dh-param',
    '<bits>',
    'Enables DHE ciphers with a well-known group as strong as the key.',
    (tls, args) => {
      args.integer(1024);
      tls.dhParameters ??= 'auto';
    },
  ),
  row('tune.ssl.lifetime', '<time>', 'Sets how long a session can be resumed (default 2h).', (tls, args) => {
    tls.sessionLifetime = Math.ceil(args.time('s') / 1000);
  }),
  row(
    'tune.ssl.cachesize',
    '<number>',
    'Limits the sessions kept for clients without tickets (default 20000).',
    (tls, args) => {
      tls.sessionCacheSize = args.leadingInteger();
    },
  ),
  row(
    'tune.ssl.force-private-cache',
    '',
    'Keeps each worker to its own session cache.',
    (tls) => (tls.privateSessionCache = true),
  ),
  row(
    'tune.ssl.ssl-ctx-cache-size',
    '<number>',
    'Limits the generated certificates that are kept (default 1000).',
    (tls, args) => {
      tls.generatedCacheSize = args.integer();
    },
  ),
  ...['tune.ssl.capture-buffer-size', 'tune.ssl.capture-cipherlist-size'].map((name) =>
    row(name, '<bytes>', 'Keeps this much of the ClientHello for `ssl_fc_cipherlist_bin` and its kin.', (tls, args) => {
      tls.captureSize = args.integer();
    }),
  ),
  row(
    'tune.ssl.hard-maxrecord',
    '<bytes>',
    'Limits the size of the records sent to clients.',
    (tls, args) => (tls.maxRecord = args.integer()),
  ),
  row(
    'tune.ssl.keylog',
    'on|off',
    'Keeps the TLS 1.3 secrets for the `ssl_*_secret` fetches.',
    (tls, args) => (tls.keyLog = args.onOff()),
  ),
  ...['tune.ssl.maxrecord', 'ssl-mode-async', 'tune.ssl.certificate-compression'].map((name) =>
    hint<GlobalConfig>(name),
  ),
];
