import type { Place } from '../../config/diagnostics.ts';
import type { Evaluate, Format } from '../../expressions/sample.ts';
import type { Certificate } from '../../protocols/x509/certificate.ts';
import type { KeyPair } from './key-pair.ts';
import type { TlsOptions } from './options.ts';
import type { PemFile, TrustFile } from './pem-file.ts';

declare module '../../config/slots.ts' {
  interface GlobalSlots {
    tls: TlsGlobals;
  }
  interface ProxySlots {
    /** The `ssl-f-use` lines. They are collected here because they may stand below the `bind` lines. */
    frontendCertificates: CrtEntry[] | null;
    /** Those that a JWT converter has loaded by itself. */
    jwtCertificates: readonly KeyPair[] | null;
  }
  interface ServerSlots {
    tls: Readonly<ServerTls>;
  }
}

declare module '../../core/runtime.ts' {
  interface BindEncryption extends BindTls {}
}

export const EXTRA_FILES = ['bundle', 'sctl', 'ocsp', 'issuer', 'key'] as const;
export type ExtraFile = (typeof EXTRA_FILES)[number];

export interface TlsGlobals {
  crtBase: string;
  keyBase: string;
  caBase: string;
  bindDefaults: TlsOptions;
  serverDefaults: TlsOptions;
  /** The defaults that a later line replaced, latest first. They hold for the lines above that one. */
  replacedDefaults: { side: 'bind' | 'server'; at: Place; options: TlsOptions }[];
  /** PEM, or `auto` for well-known groups. */
  dhParameters: string | undefined;
  /** Null until `ssl-load-extra-files` narrows them. */
  extraFiles: readonly ExtraFile[] | null;
  extraFilesDropExtension: boolean;
  issuerChains: readonly { name: string; certificates: readonly Certificate[] }[];
  skipSelfIssuedCa: boolean;
  /** In seconds. */
  sessionLifetime: number;
  sessionCacheSize: number;
  privateSessionCache: boolean;
  generatedCacheSize: number;
  captureSize: number;
  maxRecord: number;
  keyLog: boolean;
  acmeScheduler: boolean;
  ocspUpdate: OcspUpdateGlobals;
  /** How the proxy checks a CA that it calls. Without a file, Node's own roots count. */
  httpClient: { verify: boolean; caFile?: TrustFile };
}

export interface OcspUpdateGlobals {
  /** For the certificates that do not say. */
  byDefault: boolean;
  disabled: boolean;
  /** The least and the most seconds between two updates of one response. */
  minDelay: number;
  maxDelay: number;
  proxy: { host: string; port: number } | undefined;
}

export function defaultTlsGlobals(): TlsGlobals {
  return {
    crtBase: '',
    keyBase: '',
    caBase: '',
    bindDefaults: {},
    serverDefaults: { verify: 'required' },
    replacedDefaults: [],
    dhParameters: undefined,
    extraFiles: null,
    extraFilesDropExtension: false,
    issuerChains: [],
    skipSelfIssuedCa: false,
    sessionLifetime: 7200,
    sessionCacheSize: 20_000,
    privateSessionCache: false,
    generatedCacheSize: 1000,
    captureSize: 0,
    maxRecord: 0,
    keyLog: false,
    acmeScheduler: true,
    ocspUpdate: { byDefault: false, disabled: false, minDelay: 300, maxDelay: 3600, proxy: undefined },
    httpClient: { verify: true },
  };
}

/** One line of a crt-list. */
export interface CrtEntry {
  readonly pair: KeyPair;
  readonly options: Readonly<TlsOptions>;
  /** In lower case. Without any, the certificate's own names count. */
  readonly filters: readonly string[];
  readonly line: number;
  /** It came from `default-crt`. */
  readonly isDefault?: boolean;
  /** What the line itself says of `ocsp-update`. */
  readonly ocspUpdate?: boolean;
}

/** A crt-list, a folder, or the one file of a `crt` keyword, which the runtime API cannot edit. */
export interface CrtList {
  readonly kind: 'list' | 'folder' | 'file';
  readonly name: string;
  readonly entries: readonly CrtEntry[];
}

/** The three keys in use, oldest first. The middle one seals new tickets. */
export interface TicketKeyFile {
  readonly name: string;
  readonly keys: readonly Uint8Array[];
}

export type IgnoredErrors = 'all' | readonly number[];

/** The TLS options of a `bind` line. A finished line without `ssl` has none. */
export interface BindTls {
  enabled: boolean;
  options: TlsOptions;
  lists: CrtList[];
  crtIgnoreErrors: IgnoredErrors;
  caIgnoreErrors: IgnoredErrors;
  ticketKeys: TicketKeyFile | undefined;
  /** One of its certificates says `ocsp-update on` or `off`. */
  setsOcspUpdate?: boolean;
  generate: { enabled: boolean; file?: PemFile; passphrase?: string };
}

export interface AltName {
  type: 'dns' | 'uri';
  value: string;
}

/** The TLS and PROXY options of a `server` line. Replaced, never changed in place. */
export interface ServerTls {
  enabled: boolean;
  /** 0 for no PROXY header. */
  proxyVersion: 0 | 1 | 2;
  proxyOptions: readonly string[];
  proxyTlvs: readonly { type: number; value: Format }[];
  uniqueId: Evaluate<string> | undefined;

  options: Readonly<TlsOptions>;
  pair: KeyPair | undefined;
  sni: Evaluate<string> | undefined;
  sniFromHost: boolean;
  verifyHost: string | undefined;
  /** If there are any, the certificate must have one, and no other name counts. */
  altNames: readonly AltName[];
}

export const DEFAULT_SERVER_TLS: Readonly<ServerTls> = {
  enabled: false,
  proxyVersion: 0,
  proxyOptions: [],
  proxyTlvs: [],
  uniqueId: undefined,
  options: {},
  pair: undefined,
  sni: undefined,
  sniFromHost: true,
  verifyHost: undefined,
  altNames: [],
};
