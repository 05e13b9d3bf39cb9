import { createPrivateKey } from 'node:crypto';
import type { Args } from '../../../config/args.ts';
import type { BindConfig } from '../../../config/bind.ts';
import { ConfigError, type Place } from '../../../config/diagnostics.ts';
import type { Keyword, ProxyKeyword } from '../../../config/keywords.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { Scope } from '../../../config/scope.ts';
import { parseInteger } from '../../../config/values.ts';
import { verifyCode } from '../../../protocols/x509/verify-codes.ts';
import { type KeyPair, reasonOf } from '../key-pair.ts';
import type { BindTls, IgnoredErrors, TlsGlobals } from '../settings.ts';
import { CertificateFinder } from './certificates.ts';
import { readCrtOptions } from './crt-line.ts';
import { earlierDefaults } from './defaults.ts';
import { diskSource, loadPem, loadTicketKeys, underBase } from './files.ts';
import { checkUpdatable, checkUpdatesAgree } from './ocsp-update.ts';
import { checkOptions, optionTable } from './option-rows.ts';

type Parse = (tls: BindTls, args: Args, scope: Scope) => unknown;

function row(name: string, usage: string, doc: string, parse: Parse): Keyword<BindConfig> {
  return {
    name,
    args: usage,
    doc,
    parse(bind, args, scope) {
      bind.tls ??= {
        enabled: false,
        options: { ...scope.global.tls.bindDefaults, ...earlierDefaults('bind', scope) },
        lists: [],
        crtIgnoreErrors: [],
        caIgnoreErrors: [],
        ticketKeys: undefined,
        generate: { enabled: false },
      };
      parse(bind.tls, args, scope);
    },
  };
}

function readErrors(args: Args): IgnoredErrors {
  const text = args.next("'all' or OpenSSL's verify errors, separated by commas");
  return text === 'all' ? text : text.split(',').map((word) => verifyCode(word) ?? parseInteger(word, 0, 255));
}

export const BIND_KEYWORDS: readonly Keyword<BindConfig>[] = [
  row('ssl', '', 'Terminates TLS.', (tls) => (tls.enabled = true)),
  row('crt', '<file>|<folder>', 'Adds certificates, chosen by SNI; the first is the default.', (tls, args, scope) =>
    tls.lists.push(new CertificateFinder(scope).fileOrFolder(args.next('a file or folder'))),
  ),
  row('default-crt', '<file>', 'Adds a certificate that is also a default one.', (tls, args, scope) =>
    tls.lists.push(new CertificateFinder(scope).fileOrFolder(args.next('a file'), true)),
  ),
  row('crt-list', '<file>', 'Adds certificates with their own options and host names.', (tls, args, scope) => {
    const name = args.next('a file');
    tls.lists.push(scope.compileFile(name, 'crt-list', (inner) => new CertificateFinder(inner).list(name)));
  }),
  row('crt-ignore-err', 'all|<error>[,…]', "Lets these faults of a client's own certificate pass.", (tls, args) => {
    tls.crtIgnoreErrors = readErrors(args);
  }),
  row('ca-ignore-err', 'all|<error>[,…]', "Lets these faults of the CAs in a client's chain pass.", (tls, args) => {
    tls.caIgnoreErrors = readErrors(args);
  }),
  row(
    'tls-ticket-keys',
    '<file>',
    'Seals session tickets with keys that other proxies can share.',
    (tls, args, scope) => {
      tls.ticketKeys = loadTicketKeys(scope, args.next('a file'));
    },
  ),
  row(
    'generate-certificates',
    '',
    'Makes a certificate for each name that has none.',
    (tls) => (tls.generate.enabled = true),
  ),
  row(
    'ca-sign-file',
    '<file>',
    'Names the CA certificate and key that sign generated certificates.',
    (tls, args, scope) => {
      const name = underBase(scope.global.tls.caBase, args.next('a file'));
      tls.generate.file = loadPem(scope, name).check(name);
    },
  ),
  row('ca-sign-pass', '<passphrase>', 'Unlocks the key of `ca-sign-file`.', (tls, args) => {
    tls.generate.passphrase = args.next('a passphrase');
  }),
  ...optionTable('b').rows.map((option) => ({
    ...option,
    ...row(option.name, option.args, option.doc, (tls, args, scope) =>
      Object.assign(tls.options, option.read(args, tls.options, diskSource(scope))),
    ),
  })),
];

export const SSL_F_USE: ProxyKeyword = {
  name: 'ssl-f-use',
  args: 'crt <file> [<option>…]',
  where: 'f',
  doc: 'Adds a certificate, with the options of a crt-list, to each `ssl` listener that names none.',
  parse(proxy, args, scope) {
    const { load, options } = readCrtOptions(args, diskSource(scope));
    const entries = (proxy.frontendCertificates ??= []);
    const line = entries.length + 1;
    for (const pair of new CertificateFinder(scope).pairs(load))
      entries.push({ pair, options, filters: [], line, ocspUpdate: load.ocspUpdate });
  },
};

function checkSigner({ file, passphrase }: BindTls['generate']): void {
  const [certificate] = file?.certificates ?? [];
  if (!certificate || !file?.key)
    throw new ConfigError("'generate-certificates' needs a 'ca-sign-file' with a certificate and its key");
  try {
    const key = createPrivateKey({ key: file.key, passphrase: passphrase ?? '' });
    if (!certificate.x509.checkPrivateKey(key)) throw new Error('it belongs to another certificate');
    if (certificate.keyType === 'other') throw new Error('it is neither RSA nor ECDSA');
  } catch (error) {
    throw new ConfigError(`cannot use the key of 'ca-sign-file': ${reasonOf(error)}`);
  }
}

function checkListener({ options, lists, generate }: BindTls, globals: TlsGlobals): void {
  if (!options.strictSni && lists.every(({ entries }) => entries.length === 0)) {
    throw new ConfigError(
      "'ssl' needs a certificate: add 'crt' or 'crt-list', or 'strict-sni' to add them at run time",
    );
  }
  if (generate.enabled) checkSigner(generate);
  checkOptions({ ...options, verify: 'none' }, 'bind');
  for (const { name, entries } of lists) {
    for (const entry of entries) {
      checkUpdatable(entry.pair, globals);
      if (!options.verify && Object.keys(entry.options).length === 0) continue;
      try {
        checkOptions({ ...options, ...entry.options }, 'bind');
      } catch (error) {
        if (!(error instanceof ConfigError) || entry.line === 0) throw error;
        throw new ConfigError(`crt-list ${name}:${entry.line}: ${error.message}`);
      }
    }
  }
}

export function finishBind(bind: BindConfig, scope: Scope): void {
  if (bind.tls && !bind.tls.enabled) {
    scope.warn("this 'bind' line has TLS options but not 'ssl', so it serves in the clear");
    bind.tls = null;
  }
  if (bind.tls && !scope.proxy && scope.checks) checkListener(bind.tls, scope.global.tls);
}

export function finishFrontend(proxy: ProxyConfig, scope: Scope): void {
  const entries = proxy.frontendCertificates;
  for (const { tls, place, protocol } of proxy.binds) {
    if (!tls) continue;
    if (entries && tls.lists.length === 0) tls.lists.push({ kind: 'list', name: `@${proxy.name}`, entries });
    if (proxy.mode === 'http' && !protocol) tls.options.alpn ??= ['h2', 'http/1.1'];
    if (!scope.checks) continue;
    scope.attempt(() => checkListener(tls, scope.global.tls), place);
    linkOcspUpdates(tls, scope, place);
  }
}

function linkOcspUpdates(tls: BindTls, scope: Scope, place: Place): void {
  const explicit = new Map<string, KeyPair>();
  for (const { entries } of tls.lists)
    for (const { pair } of entries) if (pair.ocspUpdate !== undefined) explicit.set(pair.name, pair);
  tls.setsOcspUpdate = explicit.size > 0;
  if (explicit.size > 0) scope.link((config) => checkUpdatesAgree(explicit, config), place);
}
