import { ConfigError } from '../../../config/diagnostics.ts';
import type { Scope } from '../../../config/scope.ts';
import type { KeyPair } from '../key-pair.ts';
import type { CrtEntry, CrtList } from '../settings.ts';
import { parseCrtLine } from './crt-line.ts';
import { CRT_STORE, type CrtStore, type LoadOptions, loadWithOptions } from './crt-store.ts';
import { diskSource, filesIn, underBase } from './files.ts';
import { loadPair, looksFor, requireKey } from './load-pair.ts';
import { checkSameUpdate } from './ocsp-update.ts';

const BUNDLE_TYPES = ['dsa', 'ecdsa', 'rsa'];

/** Finds what a `crt` name stands for: a crt-store's certificate, a file, a bundle or a folder. */
export class CertificateFinder {
  private readonly scope: Scope;
  private readonly unnamedStore: CrtStore | undefined;

  constructor(scope: Scope) {
    this.scope = scope;
    this.unnamedStore = scope.section(CRT_STORE, '');
  }

  /** Those to present in handshakes; more than one only for a bundle. */
  pairs(load: LoadOptions): KeyPair[] {
    const { scope } = this;
    const name = underBase(scope.global.tls.crtBase, load.crt ?? '');
    const stored = this.stored(load.crt ?? '');
    if (stored && load.ocspUpdate !== undefined) checkSameUpdate(stored, load.ocspUpdate, scope.global.tls);
    if (stored) return [requireKey(stored)];
    if (load.crt && !load.acme && looksFor(scope, 'bundle') && scope.inspect(name).kind === 'missing') {
      const bundle = BUNDLE_TYPES.map((type) => `${name}.${type}`).filter((crt) => scope.inspect(crt).kind === 'file');
      const { ocspUpdate, jwt } = load;
      if (bundle.length > 0) return bundle.map((crt) => ({ ...requireKey(loadPair(scope, { crt })), ocspUpdate, jwt }));
    }
    return [requireKey(loadWithOptions(scope, load, scope.global.tls))];
  }

  /** For `crt` and `default-crt` on a `bind` line. */
  fileOrFolder(crt: string, isDefault = false): CrtList {
    const name = underBase(this.scope.global.tls.crtBase, crt).replace(/(?<=.)\/+$/, '');
    const files = filesIn(this.scope, name, (file) => !/\.(key|issuer|ocsp|sctl)$/.test(file));
    const pairs =
      files?.map((file) => requireKey(this.unnamedStore?.pairs.get(file) ?? loadPair(this.scope, { crt: file }))) ??
      this.pairs({ crt });
    const entries = pairs.map((pair) => ({ pair, options: {}, filters: [], line: 0, isDefault }));
    return { kind: files ? 'folder' : 'file', name, entries };
  }

  /** Reports every bad line, each with its own place. */
  list(name: string): CrtList {
    const { scope } = this;
    const source = diskSource(scope);
    const entries: CrtEntry[] = [];
    for (const [index, text] of scope.readFile(name).toString('latin1').split('\n').entries()) {
      try {
        const line = parseCrtLine(text, source);
        if (!line) continue;
        const { options, filters, load } = line;
        for (const pair of this.pairs(load))
          entries.push({ pair, options, filters, line: index + 1, ocspUpdate: load.ocspUpdate });
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
        scope.alert(`crt-list ${name}:${index + 1}: ${error.message}`);
      }
    }
    return { kind: 'list', name, entries };
  }

  /** The certificate that a crt-store has loaded under this name, if any has. */
  stored(given: string): KeyPair | undefined {
    const [, store, inStore] = /^@([^/]*)\/+(.*)/s.exec(given) ?? [];
    if (store === undefined) {
      const pairs = this.unnamedStore?.pairs;
      return pairs?.get(underBase(this.scope.global.tls.crtBase, given)) ?? pairs?.get(given);
    }
    const pair = this.scope.section(CRT_STORE, store)?.pairs.get(`@${store}/${inStore}`);
    if (!pair) throw new ConfigError(`no crt-store loads '${given}'`);
    return pair;
  }
}
