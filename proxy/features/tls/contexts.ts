import { constants, createHash } from 'node:crypto';
import { createSecureContext, type SecureContext, type SecureContextOptions, type SecureVersion } from 'node:tls';
import type { KeyPair } from './key-pair.ts';
import { type TlsOptions, type Version, versionRange } from './options.ts';
import { certificatesIn, revocationsIn } from './pem-file.ts';

/** Puts ChaCha20 first for a client that does, as one without AES in hardware would. */
const PRIORITIZE_CHACHA = 0x00200000;
const VARIANTS_KEPT = 16;
const ANONYMOUS = {};

export interface ContextPlan {
  pair: KeyPair | undefined;
  options: TlsOptions;
  /** The rest is for listeners. */
  dhParameters?: string;
  sessionLifetime?: number;
  /** A TLS session is resumed only in a context that has the same realm. */
  realm?: string;
}

/** By the parsed file that they are made from, so they last through reloads for as long as it does. */
const contexts = new WeakMap<object, Map<string, SecureContext>>();

const nodeVersion = (version: Version): SecureVersion => version.replace('.0', '') as SecureVersion;

function fingerprint({ pair, options, ...rest }: ContextPlan): string {
  const hash = createHash('sha256');
  const { caFile, caVerifyFile, crlFile, ...plain } = options;
  const files = [caFile, caVerifyFile, crlFile].map((file) => file?.parts.map(({ digest }) => digest));
  for (const { der } of pair ? [pair.leaf, ...pair.chain] : []) hash.update(der);
  return hash.update(JSON.stringify([plain, files, rest])).digest('base64');
}

export function contextOptions(plan: ContextPlan): SecureContextOptions {
  const { pair, options, dhParameters, sessionLifetime } = plan;
  const [min, max] = versionRange(options) ?? ['TLSv1.2', 'TLSv1.3'];
  const verifies = (options.verify ?? 'none') !== 'none';
  const level = options.securityLevel === undefined ? '' : `:@SECLEVEL=${options.securityLevel}`;
  const authorities = verifies ? [...certificatesIn(options.caFile), ...certificatesIn(options.caVerifyFile)] : [];
  return {
    cert: pair && [pair.leaf, ...pair.chain].map(({ pem }) => pem).join(''),
    key: pair?.key,
    // Even when empty, this keeps Node from trusting its own roots.
    ca: authorities.map(({ pem }) => pem),
    crl: verifies ? revocationsIn(options.crlFile).map(({ pem }) => pem) : undefined,
    ciphers: [options.ciphersuites, options.ciphers ?? 'DEFAULT'].join(':') + level,
    ecdhCurve: options.curves ?? options.ecdhe ?? 'auto',
    sigalgs: options.sigalgs,
    dhparam: dhParameters,
    minVersion: nodeVersion(min),
    maxVersion: nodeVersion(max),
    honorCipherOrder: !options.preferClientCiphers,
    secureOptions:
      (options.renegotiates ? 0 : constants.SSL_OP_NO_RENEGOTIATION) |
      PRIORITIZE_CHACHA |
      (options.tickets === false ? constants.SSL_OP_NO_TICKET : 0),
    // OpenSSL resumes a session only under the id that it was made with: the same certificate, CAs, CRLs and options.
    sessionIdContext: fingerprint(plan).slice(0, 32),
    sessionTimeout: sessionLifetime,
  };
}

/** A context takes a millisecond and 25 KB, so it is made at its first use. `prepare` runs once on a new one. */
export function contextFor(plan: ContextPlan, prepare?: (context: SecureContext) => void): SecureContext {
  const owner = plan.pair?.leaf ?? plan.options.caFile?.parts[0] ?? ANONYMOUS;
  const id = fingerprint(plan);
  const variants = contexts.get(owner) ?? new Map<string, SecureContext>();
  let context = variants.get(id);
  if (!context) {
    context = createSecureContext(contextOptions(plan));
    prepare?.(context);
    contexts.set(owner, variants.set(id, context));
    if (variants.size > VARIANTS_KEPT) variants.delete(variants.keys().next().value!);
  }
  return context;
}
