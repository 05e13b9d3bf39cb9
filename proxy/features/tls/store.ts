import type { SecureContext } from 'node:tls';
import type { Config } from '../../config/config.ts';
import type { Certificate } from '../../protocols/x509/certificate.ts';
import type { Edit } from './edits.ts';
import { Inventory } from './inventory.ts';
import type { KeyPair } from './key-pair.ts';
import { Staples } from './ocsp/staples.ts';
import type { TlsOptions } from './options.ts';
import type { TrustFile } from './pem-file.ts';
import type { CrtList, TicketKeyFile, TlsGlobals } from './settings.ts';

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
  readonly staples = new Staples();
  private known: Inventory | undefined;
  private edited: Inventory | undefined;

  get inventory(): Inventory {
    return (this.known ??= new Inventory(this.config!));
  }

  get isEdited(): boolean {
    return this.edited !== undefined;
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
    return this.edited?.current(list) ?? list;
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
