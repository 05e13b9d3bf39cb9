import { X509Certificate } from 'node:crypto';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createSecureContext } from 'node:tls';
import { generateKey, issue } from '../../proxy/index.ts';
import { writeAtomically } from './piece-files.ts';

const DAY_MS = 86_400_000;

/** The certificate for hosts that have none. It is kept in the folder, so that the same objects give the same files. */
export function fallbackCertificate(folder: string | undefined): string {
  if (folder === undefined) return generate();
  const path = join(folder, 'default-certificate.pem');
  const kept = readUsable(path);
  if (kept) return kept;
  const pem = generate();
  mkdirSync(folder, { recursive: true });
  writeAtomically(path, pem);
  return pem;
}

function readUsable(path: string): string | undefined {
  try {
    const pem = readFileSync(path, 'utf8');
    createSecureContext({ cert: pem, key: pem });
    return Date.parse(new X509Certificate(pem).validTo) > Date.now() + 30 * DAY_MS ? pem : undefined;
  } catch {
    return undefined;
  }
}

function generate(): string {
  const key = generateKey({ type: 'ECDSA', curve: 'P-256', bits: 0 });
  const validity = { notBefore: Date.now() - DAY_MS, notAfter: Date.now() + 3650 * DAY_MS };
  const certificate = issue({ names: ['default.fairlead.invalid'], key, ...validity });
  return `${certificate.pem.trim()}\n${key.export({ type: 'pkcs8', format: 'pem' }).toString()}`;
}
