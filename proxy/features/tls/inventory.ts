import type { BindConfig } from '../../config/bind.ts';
import type { Config } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import { parseCrtLine } from './config/crt-line.ts';
import { CRT_STORE } from './config/crt-store.ts';
import { underBase } from './config/files.ts';
import { checkSameUpdate } from './config/ocsp-update.ts';
import { type Edit, type FileKind, pairFrom, type PairParts } from './edits.ts';
import type { KeyPair } from './key-pair.ts';
import { PemFile, type TrustFile } from './pem-file.ts';
import type { CrtEntry, CrtList, TicketKeyFile, TlsGlobals } from './settings.ts';

/** A certificate with its options, or the options alone. */
type Use = Pick<Partial<CrtEntry>, 'pair' | 'options'>;

function names({ pair, options = {} }: Use, kind: FileKind, name: string): boolean {
  const files = kind === 'cert' ? [pair] : kind === 'ca' ? [options.caFile, options.caVerifyFile] : [options.crlFile];
  return files.some((file) => file?.name === name);
}

/** Every certificate file of a config by name, with the edits made since it was loaded. */
export class Inventory {
  /** Null for one that was created and is still empty. */
  readonly cert = new Map<string, KeyPair | null>();
  readonly ca = new Map<string, TrustFile>();
  readonly crl = new Map<string, TrustFile>();
  readonly lists = new Map<string, CrtList>();
  readonly ticketKeys = new Map<string, TicketKeyFile>();
  /** The names of the certificates that the JWT converters may use. */
  readonly jwt = new Set<string>();
  /** The `bind` lines that have `ssl`. */
  readonly binds: BindConfig[] = [];
  readonly globals: TlsGlobals;
  private readonly servers: Use[] = [];
  /** What `bind` lines name themselves, which no command can take away. */
  private readonly direct: Use[] = [];

  constructor(config: Config) {
    this.globals = config.global.tls;
    const loaded = [...config.sections(CRT_STORE).values()].flatMap(({ pairs }) => [...pairs.values()]);
    for (const { binds, servers, jwtCertificates } of config.compiledProxies) {
      if (jwtCertificates) loaded.push(...jwtCertificates);
      for (const { tls } of servers) if (tls.pair || tls.options.caFile) this.servers.push(tls);
      for (const bind of binds) this.addBind(bind);
    }
    for (const pair of loaded) this.addPair(pair);
    for (const { pair, options } of this.uses()) {
      if (pair) this.addPair(pair);
      for (const file of [options?.caFile, options?.caVerifyFile]) if (file) this.ca.set(file.name, file);
      if (options?.crlFile) this.crl.set(options.crlFile.name, options.crlFile);
    }
  }

  isUsed(kind: FileKind, name: string): boolean {
    return this.uses().some((use) => names(use, kind, name));
  }

  /** Whether a `crt` keyword names it, and no crt-list or store. */
  isNamedDirectly(name: string): boolean {
    const folders = [...this.lists.values()].filter(({ kind }) => kind === 'folder');
    const uses = [...this.servers, ...this.direct, ...folders.flatMap(({ entries }) => entries)];
    return !name.startsWith('@') && uses.some((use) => names(use, 'cert', name));
  }

  /** What each listener serves: every certificate once for each line that leads to it, with all its options. */
  served(): CrtEntry[] {
    return this.binds.flatMap(({ tls }) =>
      (tls?.lists ?? [])
        .flatMap((list) => this.current(list).entries)
        .map((entry) => ({ ...entry, options: { ...tls?.options, ...entry.options } })),
    );
  }

  /** How many TLS contexts a change of this file concerns. */
  countContexts(kind: FileKind, name: string): number {
    return [...this.served(), ...this.servers].filter(
      (use) => names(use, kind, name) && (kind === 'cert' || use.options?.verify !== 'none'),
    ).length;
  }

  current(list: CrtList): CrtList {
    return (list.kind !== 'file' && this.lists.get(list.name)) || list;
  }

  /** The name under which a crt-list line finds a certificate. */
  resolve(crt: string): string {
    return this.cert.has(crt) ? crt : underBase(this.globals.crtBase, crt);
  }

  /** What a certificate would become with these parts. Its options stay. */
  preview(name: string, parts: PairParts): KeyPair | null {
    const pair = pairFrom(name, parts, this.globals);
    const { acme, files, ocspUpdate } = this.cert.get(name) ?? {};
    return pair && { ...pair, acme, files, ocspUpdate };
  }

  /** Reads a crt-list line that names only what is already here. */
  parseEntry(list: CrtList, text: string): CrtEntry {
    const trustFile = (kind: 'ca' | 'crl', name: string): TrustFile => {
      const file = this[kind].get(name) ?? this[kind].get(underBase(this.globals.caBase, name));
      if (!file?.parts.length) throw new ConfigError(`'${kind}-file' : unable to load ${name}`);
      return file;
    };
    const parsed = parseCrtLine(text, { trustFile, warn() {} });
    if (!parsed) throw new ConfigError('the line is empty');
    const { crt, ocspUpdate, jwt, ...files } = parsed.load;
    if (Object.keys(files).length > 0) throw new ConfigError(`'${Object.keys(files)[0]}' cannot be used at run time`);
    const known = this.cert.get(this.resolve(crt));
    if (!known) throw new ConfigError(`certificate '${crt}' ${known === null ? 'is empty' : 'does not exist'}!`);
    if (ocspUpdate !== undefined && this.isUsed('cert', known.name)) checkSameUpdate(known, ocspUpdate, this.globals);
    const pair = { ...known, ocspUpdate: ocspUpdate ?? known.ocspUpdate, jwt };
    const line = list.kind === 'folder' ? 0 : (list.entries.at(-1)?.line ?? 0) + 1;
    return { pair, options: parsed.options, filters: parsed.filters, line, ocspUpdate };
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
      case 'set-pair':
        this.cert.set(name, this.preview(name, edit.parts));
        break;
      case 'allow-jwt':
        this.jwt.add(name);
        break;
      case 'forbid-jwt':
        this.jwt.delete(name);
        break;
      case 'set-trust':
        this[edit.kind].set(name, { name, parts: [new PemFile(edit.pem, name)] });
        break;
      case 'add-entry':
        this.changeList(name, (list) => {
          const entry = this.parseEntry(list, edit.text);
          this.cert.set(entry.pair.name, entry.pair);
          this.addPair(entry.pair);
          return [...list.entries, entry];
        });
        break;
      case 'delete-entry':
        this.changeList(name, ({ entries }) => entries.toSpliced(edit.index, 1));
        break;
      case 'add-ticket-key':
        this.ticketKeys.set(name, { name, keys: [...(this.ticketKeys.get(name)?.keys.slice(1) ?? []), edit.key] });
    }
  }

  private addBind(bind: BindConfig): void {
    const { tls } = bind;
    if (!tls) return;
    this.binds.push(bind);
    this.direct.push({ options: tls.options });
    if (tls.ticketKeys) this.ticketKeys.set(tls.ticketKeys.name, tls.ticketKeys);
    for (const list of tls.lists) {
      if (list.kind === 'file') this.direct.push(...list.entries);
      else this.lists.set(list.name, list);
    }
  }

  /** Of two lines that load one file, the one that says more about it counts. */
  private addPair(pair: KeyPair): void {
    const known = this.cert.get(pair.name);
    if (!known?.acme && (pair.acme || (known?.ocspUpdate === undefined && (pair.key || !known))))
      this.cert.set(pair.name, pair);
    if (pair.jwt) this.jwt.add(pair.name);
  }

  private changeList(name: string, change: (list: CrtList) => CrtEntry[]): void {
    const list = this.lists.get(name);
    if (list) this.lists.set(name, { ...list, entries: change(list) });
  }

  private uses(): Use[] {
    return [...this.servers, ...this.direct, ...[...this.lists.values()].flatMap(({ entries }) => entries)];
  }
}
