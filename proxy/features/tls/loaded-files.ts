import type { FileSource } from '../../config/files.ts';
import { partsOf } from './edits.ts';
import { certificatesIn, revocationsIn } from './pem-file.ts';
import type { CertificateStore } from './store.ts';

/** For `add server`: what is loaded, also by `new ssl cert` and its kin, stands in for the file of that name. */
export function withLoadedFiles(
  store: CertificateStore,
  disk: FileSource,
  pathOf: (name: string) => string,
): FileSource {
  return (path) => {
    const { cert, ca, crl } = store.inventory;
    const find = <T>(files: ReadonlyMap<string, T>): T | undefined =>
      [...files].find(([name]) => pathOf(name) === path)?.[1];
    const { pem, key = '' } = partsOf(find(cert) ?? null);
    const trusted = [...certificatesIn(find(ca)), ...revocationsIn(find(crl))].map((each) => each.pem).join('');
    // A name that is not loaded, or is loaded both as a certificate and as a CA file, is read from the disk.
    if (Boolean(pem) === Boolean(trusted)) return disk(path);
    return { kind: 'file', content: Buffer.from(trusted || pem + key, 'latin1') };
  };
}
