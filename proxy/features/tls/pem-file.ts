import { createHash } from 'node:crypto';
import { ConfigError } from '../../config/diagnostics.ts';
import { Certificate } from '../../protocols/x509/certificate.ts';
import { RevocationList } from '../../protocols/x509/crl.ts';
import { pemBlocks } from '../../protocols/x509/pem.ts';

/** What a PEM file holds. One object stands for one content, so what is worked out from it can be cached by it. */
export class PemFile {
  readonly certificates: Certificate[];
  readonly revocations: RevocationList[];
  readonly key: string | undefined;
  readonly dhParameters: string | undefined;
  /** The same in every process. */
  readonly digest: string;
  private checked = false;

  /** `name` is for messages. */
  constructor(text: string, name: string) {
    const blocks = pemBlocks(text);
    this.key = blocks.find(({ label }) => label.endsWith('PRIVATE KEY'))?.text;
    this.dhParameters = blocks.find(({ label }) => label === 'DH PARAMETERS')?.text;
    this.digest = createHash('sha256').update(text, 'latin1').digest('base64');
    try {
      this.certificates = Certificate.allIn(text);
      this.revocations = RevocationList.allIn(text);
    } catch {
      throw new ConfigError(`'${name}' holds a certificate or revocation list that is damaged`);
    }
  }

  /** Makes sure that OpenSSL can read every certificate, which may be slow: only the master does it. */
  check(name: string): this {
    if (this.checked) return this;
    for (const [index, certificate] of this.certificates.entries()) {
      try {
        certificate.readAll();
      } catch {
        throw new ConfigError(`certificate ${index + 1} in '${name}' is damaged`);
      }
    }
    this.checked = true;
    return this;
  }
}

/** A `ca-file` or `crl-file`, under the name by which the runtime API knows it. A folder has several parts. */
export interface TrustFile {
  readonly name: string;
  readonly parts: readonly PemFile[];
}

export const certificatesIn = (file: TrustFile | undefined): Certificate[] =>
  file?.parts.flatMap((part) => part.certificates) ?? [];

export const revocationsIn = (file: TrustFile | undefined): RevocationList[] =>
  file?.parts.flatMap((part) => part.revocations) ?? [];
