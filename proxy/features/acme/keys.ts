import { generateKeyPair } from 'node:crypto';
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import type { KeySpec } from '../../protocols/x509/issue.ts';
import type { AcmeSection } from '../tls/config/acme-section.ts';

const generate = promisify(generateKeyPair);

/** As PEM. It is made off the event loop, since a large RSA key takes seconds. */
export async function createKey({ type, bits, curve }: KeySpec): Promise<string> {
  const pair = type === 'RSA' ? generate('rsa', { modulusLength: bits }) : generate('ec', { namedCurve: curve });
  return (await pair).privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
}

/** Only the owner can read them. All are written before any is renamed into place, so a full disk changes nothing. */
export function saveSecrets(files: [path: string, text: string][]): void {
  // A name with a leading dot is passed over where the folder is loaded by `crt`.
  const draft = (path: string): string => path.replace(/[^/]*$/, '.$&.new');
  for (const [path, text] of files) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(draft(path), text, { mode: 0o600, flush: true });
  }
  for (const [path] of files) renameSync(draft(path), path);
}

function readIfPresent(path: string): string | undefined {
  try {
    return readFileSync(path, 'latin1');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

export async function accountKey({ accountKeyPath: path, key: spec }: AcmeSection): Promise<string> {
  const known = readIfPresent(path);
  if (known !== undefined) return known;
  const key = await createKey(spec);
  // Another order of the same account may have written a key file while this key was being generated.
  const rival = readIfPresent(path);
  if (rival === undefined) saveSecrets([[path, key]]);
  return rival ?? key;
}
