import type { SecureContext } from 'node:tls';
import type { Config } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import { Certificate } from '../../protocols/x509/certificate.ts';
import { OcspResponse } from '../../protocols/x509/ocsp.ts';
import { parseCrtLine } from './config/crt-line.ts';
import { CRT_STORE } from './config/crt-store.ts';
import type { KeyPair } from './key-pair.ts';
import type { TlsOptions } from './options.ts';
import { PemFile, type TrustFile } from './pem-file.ts';
import type { CrtEntry, CrtList, TicketKeyFile, TlsGlobals } from './settings.ts';

export type FileKind = 'cert' | 'ca' | 'crl';

/** The parts of a certificate as they travel between processes. `pem` is the certificate and its chain. */
export interface PairParts {
  pem: string;
  key: string | undefined;
  issuer: string | undefined;
  ocsp: Uint8Array | null | undefined;
}

/** A change made at run time. The master checks it; then every process applies it to its own store. */
export type Edit =
  | { action: 'create' | 'delete'; kind: FileKind; name: string }
  | { action: 'set-pair'; name: string; parts: PairParts }
  | { action: 'set-trust'; kind: 'ca' | 'crl'; name: string; pem: string }
  | { action: 'add-entry'; name: string; text: string }
  | { action: 'delete-entry'; name: string; index: number }
  | { action: 'add-ticket-key'; name: string; key: Uint8Array };

export function partsOf(pair: KeyPair | null): PairParts {
  const pem = pair ? [pair.leaf, ...pair.chain].map((one) => one.pem).join('') + (pair.dhParameters ?? '') : '';
  return { pem, key: pair?.key, issuer: pair?.issuer?.pem, ocsp: pair?.ocsp && pair.ocsp.der };
}

/** Null without a certificate. */
export function pairFrom(name: string, { pem, key = '', issuer, ocsp }: PairParts): KeyPair | null {
  const { certificates, dhParameters } = new PemFile(pem, name);
  const [leaf, ...chain] = certificates;
  if (!leaf) return null;
  const response = ocsp && new OcspResponse(Buffer.from(ocsp));
  return {
    name,
    leaf,
    chain,
    key,
    dhParameters,
    issuer: Certificate.allIn(issuer ?? '')[0] ?? chain[0],
    ocsp: response,
  };
}

/** Every certificate file of a config by name, with the edits made since it was loaded. */
class Inventory {
  /** Null for one that was created and is still empty. */
  readonly cert = new Map<string, KeyPair | null>();
  readonly ca = new Map<string, TrustFile>();
  readonly crl = new Map<string, TrustFile>();
  readonly lists = new Map<string, CrtList>();
  readonly ticketKeys = new Map<string, TicketKeyFile>();
  /** What `bind` and `server` lines name themselves, which no command can take away. */
  private readonly direct: Pick<Partial<CrtEntry>, 'pair' | 'options'>[] = [];

  constructor(config: Config) {
    for (const { pairs } of config.sections(CRT_STORE).values())
      for (const [name, pair] of pairs) this.cert.set(name, pair);
    for (const { binds, servers } of config.proxies) {
      for (const { tls } of servers) if (tls.pair || tls.options.caFile) this.direct.push(tls);
      for (const tls of binds.flatMap((bind) => bind.tls ?? [])) {
        this.direct.push({ options: tls.options });
        if (tls.ticketKeys) this.ticketKeys.set(tls.ticketKeys.name, tls.ticketKeys);
        for (const list of tls.lists) {
          if (list.kind === 'file') this.direct.push(...list.entries);
          else this.lists.set(list.name, list);
        }
      }
    }
    for (const { pair, options } of this.uses()) {
      if (pair && !this.cert.get(pair.name)?.acme) this.cert.set(pair.name, pair);
      for (const file of [options?.caFile, options?.caVerifyFile]) if (file) this.ca.set(file.name, file);
      if (options?.crlFile) this.crl.set(options.crlFile.name, options.crlFile);
    }
  }

  countUses(kind: FileKind, name: string): number {
    return this.uses().filter(({ pair, options = {} }) => {
      const named =
        kind === 'cert' ? [pair] : kind === 'ca' ? [options.caFile, options.caVerifyFile] : [options.crlFile];
      return named.some((file) => file?.name === name);
    }).length;
  }

  /** Reads a crt-list line that names only what is already here. */
  parseEntry(list: CrtList, text: string): CrtEntry {
    const trustFile = (kind: 'ca' | 'crl', name: string): TrustFile => {
      const file = this[kind].get(name);
      if (!file?.parts.length)
        throw new ConfigError(`the ${kind}-file '${name}' is not loaded; see 'new ssl ${kind}-file'`);
      return file;
    };
    const parsed = parseCrtLine(text, { trustFile, warn() {} });
    if (!parsed) throw new ConfigError('the line is empty');
    const { crt, ...files } = parsed.load;
    if (Object.keys(files).length > 0) throw new ConfigError(`'${Object.keys(files)[0]}' cannot be used at run time`);
    const pair = this.cert.get(crt);
    if (!pair) throw new ConfigError(`certificate '${crt}' ${pair === null ? 'is empty' : 'does not exist'}!`);
    const line = list.kind === 'folder' ? 0 : (list.entries.at(-1)?.line ?? 0) + 1;
    return { pair, options: parsed.options, filters: parsed.filters, line };
  }

  apply(edit: Edit): void {
    const { name } = edit;
    switch (edit.action) {
      case 'create':
        if (edit.kind === 'cert') this.cert.set(name, null);
        else this[edit.kind].set(name, { name, parts: [] });
        break;
      case 'delete':
        this[edit.kind].delete(name);
        break;
      case 'set-pair': {
        const pair = pairFrom(name, edit.parts);
        this.cert.set(name, pair && { ...pair, acme: this.cert.get(name)?.acme });
        break;
      }
      case 'set-trust':
        this[edit.kind].set(name, { name, parts: [new PemFile(edit.pem, name)] });
        break;
      case 'add-entry':
        this.changeList(name, (list) => [...list.entries, this.parseEntry(list, edit.text)]);
        break;
      case 'delete-entry':
        this.changeList(name, ({ entries }) => entries.toSpliced(edit.index, 1));
        break;
      case 'add-ticket-key':
        this.ticketKeys.set(name, { name, keys: [...(this.ticketKeys.get(name)?.keys.slice(1) ?? []), edit.key] });
    }
  }

  private changeList(name: string, change: (list: CrtList) => CrtEntry[]): void {
    const list = this.lists.get(name);
    if (list) this.lists.set(name, { ...list, entries: change(list) });
  }

  private uses(): Inventory['direct'] {
    return [...this.direct, ...[...this.lists.values()].flatMap(({ entries }) => entries)];
  }
}

export interface ClientContext {
  version: number;
  globals: TlsGlobals;
  options: TlsOptions;
  context: SecureContext;
  own: Certificate | undefined;
  /** By SNI. Node shows no certificate for a resumed session, so the chain is kept beside it. */
  sessions: Map<string | undefined, { session: Buffer; chain: readonly Certificate[] }>;
}

/**
 * What this process serves. Compiled sections are never changed, since the next config may use them again: edits live
 * here, and go with the next reload. Until the first one, every look-up gives back what it was given.
 */
export class CertificateStore {
  config: Config | undefined;
  /** Changes whenever something worked out from the store is out of date. */
  version = 0;
  /** What connections to each server are made with, kept for as long as its line is in use. */
  readonly clients = new WeakMap<object, ClientContext>();
  private known: Inventory | undefined;
  private edited: Inventory | undefined;

  get inventory(): Inventory {
    return (this.known ??= new Inventory(this.config!));
  }

  reset(config: Config): void {
    if (this.edited) this.version++;
    this.config = config;
    this.known = this.edited = undefined;
  }

  apply(edit: Edit): void {
    (this.edited = this.inventory).apply(edit);
    this.version++;
  }

  pair(pair: KeyPair): KeyPair {
    return this.edited?.cert.get(pair.name) ?? pair;
  }

  list(list: CrtList): CrtList {
    return (list.kind !== 'file' && this.edited?.lists.get(list.name)) || list;
  }

  ticketKeys(file: TicketKeyFile): TicketKeyFile {
    return this.edited?.ticketKeys.get(file.name) ?? file;
  }

  options(options: TlsOptions): TlsOptions {
    const { edited } = this;
    if (!edited) return options;
    const current = (kind: 'ca' | 'crl', file?: TrustFile): TrustFile | undefined =>
      file && (edited[kind].get(file.name) ?? file);
    const { caFile, caVerifyFile, crlFile } = options;
    return {
      ...options,
      caFile: current('ca', caFile),
      caVerifyFile: current('ca', caVerifyFile),
      crlFile: current('crl', crlFile),
    };
  }
}
