import { createPrivateKey, type KeyObject } from 'node:crypto';
import type { SecureContext } from 'node:tls';
import { useTicketKeys } from '../../io/tls-wrap.ts';
import type { Certificate, KeyType } from '../../protocols/x509/certificate.ts';
import type { Trust } from '../../protocols/x509/chain-faults.ts';
import { issue } from '../../protocols/x509/issue.ts';
import type { ClientHello } from './client-hello.ts';
import { contextFor } from './contexts.ts';
import type { KeyPair } from './key-pair.ts';
import type { TlsOptions } from './options.ts';
import { certificatesIn, revocationsIn } from './pem-file.ts';
import type { BindTls, CrtEntry, TlsGlobals } from './settings.ts';
import { type Candidate, SniIndex } from './sni-index.ts';
import type { CertificateStore } from './store.ts';
import { encodeAlpn } from './tls-handshake.ts';

const DAY = 86_400_000;
const namesOf = new WeakMap<Certificate, string[]>();

/** All that a handshake with one certificate needs. */
export interface HandshakeSettings {
  pair: KeyPair;
  options: TlsOptions;
  context: SecureContext;
  alpn: Buffer;
  /** Undefined if clients are not asked for a certificate. */
  trust: Trust | undefined;
  resumes: boolean;
}

class ServedCertificate implements Candidate {
  readonly entry: CrtEntry;
  readonly pair: KeyPair;
  readonly filters: readonly string[];
  readonly isDefault: boolean;
  offer: HandshakeSettings | undefined;
  private knownType: KeyType | undefined;

  constructor(entry: CrtEntry, store: CertificateStore, isFirst = false) {
    this.isDefault = isFirst || entry.isDefault === true || entry.filters.includes('*');
    this.entry = entry;
    this.pair = store.pair(entry.pair);
    this.filters = entry.filters.length > 0 ? entry.filters : ownNames(this.pair.leaf);
  }

  get keyType(): KeyType {
    return (this.knownType ??= this.pair.leaf.keyType);
  }
}

function ownNames(leaf: Certificate): string[] {
  let names = namesOf.get(leaf);
  if (!names) namesOf.set(leaf, (names = leaf.hostNames.filter((name) => name !== '*' && !name.startsWith('!'))));
  return names;
}

/** The first certificate of a `bind` line is a default one, and so is the rest of its bundle. */
export function servedBy({ lists, options }: BindTls, store: CertificateStore): ServedCertificate[] {
  const firsts = options.strictSni ? 0 : lists[0]?.kind === 'file' ? lists[0].entries.length : 1;
  return lists
    .flatMap((list) => store.list(list).entries)
    .map((entry, index) => new ServedCertificate(entry, store, index < firsts));
}

/** The certificates of one `bind` line in one worker, as of one version of the store. */
export class ListenerCertificates {
  readonly version: number;
  private readonly store: CertificateStore;
  private readonly bind: BindTls;
  private readonly globals: TlsGlobals;
  private readonly sharedTicketKeys: () => readonly Uint8Array[];
  private readonly index: SniIndex<ServedCertificate>;
  private readonly generated = new Map<string, ServedCertificate>();
  private signingKey: KeyObject | undefined;

  constructor(
    store: CertificateStore,
    bind: BindTls,
    globals: TlsGlobals,
    sharedTicketKeys: () => readonly Uint8Array[],
  ) {
    this.version = store.version;
    this.store = store;
    this.bind = bind;
    this.globals = globals;
    this.sharedTicketKeys = sharedTicketKeys;
    this.index = new SniIndex(servedBy(bind, store));
  }

  /** Undefined if the client is to be refused. */
  choose(serverName: string | undefined, hello: ClientHello): HandshakeSettings | undefined {
    let site = serverName === undefined ? undefined : this.index.match(serverName, hello);
    if (!site && serverName && this.bind.generate.enabled) site = this.generate(serverName.toLowerCase(), hello);
    if (!site && !this.bind.options.strictSni) site = this.index.fallback(hello);
    return site && (site.offer ??= this.prepare(site));
  }

  private prepare({ pair, entry }: ServedCertificate): HandshakeSettings {
    const { bind, globals, store } = this;
    const options = store.options({ ...bind.options, ...entry.options });
    const { verify = 'none', caFile, caVerifyFile, crlFile } = options;
    const authorities = verify === 'none' ? null : [...certificatesIn(caFile), ...certificatesIn(caVerifyFile)];
    // A resumed session has lost the chain that the client sent, and with it the means to tell which faults it had.
    const resumes = !authorities || bind.crtIgnoreErrors.length + bind.caIgnoreErrors.length === 0;
    const file = bind.ticketKeys;
    const context = contextFor(
      {
        pair,
        options: resumes ? options : { ...options, tickets: false },
        dhParameters: pair.dhParameters ?? globals.dhParameters,
        sessionLifetime: globals.sessionLifetime,
        realm: `${resumes} ${file?.name}`,
      },
      (made) => useTicketKeys(made, this.sharedTicketKeys),
    );
    // A cached context may predate the file's current keys, so they are set again.
    if (file) useTicketKeys(context, () => store.ticketKeys(file).keys);
    const trust = authorities ? { authorities, revocations: revocationsIn(crlFile) } : undefined;
    return { pair, options, context, alpn: encodeAlpn(options.alpn ?? []), trust, resumes };
  }

  /** Signs the default certificate's key for another name. */
  private generate(name: string, hello: ClientHello): ServedCertificate | undefined {
    const model = this.index.fallback(hello);
    const { file, passphrase } = this.bind.generate;
    const certificate = file?.certificates[0];
    if (!model || !certificate || !/^[\w.-]{1,253}$/.test(name)) return undefined;
    const id = `${model.keyType} ${name}`;
    let site = this.generated.get(id);
    if (!site) {
      const key = (this.signingKey ??= createPrivateKey({ key: file.key!, passphrase: passphrase ?? '' }));
      const validity = { notBefore: Date.now() - DAY, notAfter: Date.now() + 365 * DAY };
      const leaf = issue({ names: [name], key: createPrivateKey(model.pair.key), ...validity }, { certificate, key });
      site = new ServedCertificate(
        {
          ...model.entry,
          pair: { ...model.pair, name: '', leaf, chain: file.certificates, ocsp: undefined },
        },
        this.store,
      );
    }
    this.generated.delete(id);
    this.generated.set(id, site);
    if (this.generated.size > this.globals.generatedCacheSize)
      this.generated.delete(this.generated.keys().next().value!);
    return site;
  }
}
