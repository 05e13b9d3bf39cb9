import type { TrustFile } from './pem-file.ts';

export const VERSIONS = ['SSLv3', 'TLSv1.0', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'] as const;
export type Version = (typeof VERSIONS)[number];

/**
 * Handshake settings. Only what a line says is present, so a crt-list line is laid over its `bind` line, and that over
 * the global defaults, by spreading.
 */
export interface TlsOptions {
  alpn?: readonly string[];
  ciphers?: string;
  ciphersuites?: string;
  curves?: string;
  ecdhe?: string;
  sigalgs?: string;
  clientSigalgs?: string;
  securityLevel?: number;
  minVersion?: Version;
  maxVersion?: Version;
  withoutVersions?: readonly Version[];
  tickets?: boolean;
  preferClientCiphers?: boolean;
  strictSni?: boolean;
  reuseSessions?: boolean;
  renegotiates?: boolean;
  allowsEarlyData?: boolean;
  /** Kept only for `show ssl crt-list`. */
  hidesCaNames?: boolean;
  verify?: 'none' | 'optional' | 'required';
  caFile?: TrustFile;
  caVerifyFile?: TrustFile;
  crlFile?: TrustFile;
}

/** The lowest and highest version allowed, or undefined if none is. OpenSSL takes no gaps: the first run counts. */
export function versionRange(options: TlsOptions): [min: Version, max: Version] | undefined {
  const { minVersion, maxVersion } = options;
  const without = minVersion || maxVersion ? [] : (options.withoutVersions ?? []);
  const high = VERSIONS.indexOf(maxVersion ?? 'TLSv1.3');
  const low = minVersion ? VERSIONS.indexOf(minVersion) : Math.min(high, VERSIONS.indexOf('TLSv1.2'));
  const run: Version[] = [];
  for (const version of VERSIONS.slice(Math.max(low, 1), high + 1)) {
    if (!without.includes(version)) run.push(version);
    else if (run.length > 0) break;
  }
  const [min, max] = [run[0], run.at(-1)];
  return min && max && [min, max];
}
