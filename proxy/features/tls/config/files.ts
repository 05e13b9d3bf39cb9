import { rootCertificates } from 'node:tls';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { Scope } from '../../../config/scope.ts';
import { PemFile, type TrustFile } from '../pem-file.ts';
import type { TicketKeyFile } from '../settings.ts';
import type { OptionSource } from './option-rows.ts';

const SYSTEM_BUNDLES = ['/etc/ssl/certs/ca-certificates.crt', '/etc/pki/tls/certs/ca-bundle.crt', '/etc/ssl/cert.pem'];
const TICKET_KEY_COUNT = 3;
let builtInRoots: PemFile | undefined;

/** A file name after `crt-base` or its kin. */
export function underBase(base: string, name: string): string {
  return base === '' || /^[/@]/.test(name) ? name : `${base.replace(/\/$/, '')}/${name}`;
}

export function loadPem(scope: Scope, name: string): PemFile {
  return scope.loadFile(name, 'pem', (content) => new PemFile(content.toString('latin1'), name));
}

/** The files of a folder that are not hidden; undefined if it is no folder. */
export function filesIn(scope: Scope, folder: string, wanted: (name: string) => boolean): string[] | undefined {
  const entry = scope.inspect(folder);
  if (entry.kind !== 'folder') return undefined;
  return entry.names
    .filter((name) => !name.startsWith('.') && wanted(name))
    .map((name) => `${folder.replace(/\/+$/, '')}/${name}`)
    .filter((name) => scope.inspect(name).kind === 'file');
}

function loadParts(scope: Scope, name: string): PemFile[] {
  const names = filesIn(scope, name, (file) => /\.(pem|crt|cer|crl)$/.test(file)) ?? [name];
  return names.map((file) => (scope.checks ? loadPem(scope, file).check(file) : loadPem(scope, file)));
}

function systemAuthorities(scope: Scope): PemFile[] {
  const { SSL_CERT_DIR, SSL_CERT_FILE } = process.env;
  const place = SSL_CERT_DIR || SSL_CERT_FILE || SYSTEM_BUNDLES.find((name) => scope.inspect(name).kind === 'file');
  return place ? loadParts(scope, place) : [(builtInRoots ??= new PemFile(rootCertificates.join('\n'), '@system-ca'))];
}

function loadTrustFile(scope: Scope, kind: 'ca' | 'crl', given: string): TrustFile {
  const name = underBase(scope.global.tls.caBase, given);
  const parts = name === '@system-ca' ? systemAuthorities(scope) : loadParts(scope, name);
  if (!parts.some((part) => (kind === 'ca' ? part.certificates : part.revocations).length > 0)) {
    throw new ConfigError(`'${name}' holds no ${kind === 'ca' ? 'certificate' : 'revocation list'} in PEM form`);
  }
  return { name, parts };
}

export function diskSource(scope: Scope): OptionSource {
  return { trustFile: (kind, name) => loadTrustFile(scope, kind, name), warn: (message) => scope.warn(message) };
}

export function loadTicketKeys(scope: Scope, name: string): TicketKeyFile {
  const lines = scope.readFile(name).toString('latin1').match(/\S+/g) ?? [];
  const keys = lines.map((line) => Buffer.from(line, 'base64'));
  const odd = keys.findIndex(({ length }) => (length !== 48 && length !== 80) || length !== keys[0]?.length);
  if (odd >= 0)
    throw new ConfigError(`key ${odd + 1} in '${name}' has the wrong size: all must be 48 bytes, or all 80, in base64`);
  if (keys.length < TICKET_KEY_COUNT)
    throw new ConfigError(`'${name}' must hold at least ${TICKET_KEY_COUNT} ticket keys`);
  return { name, keys: keys.slice(-TICKET_KEY_COUNT) };
}
