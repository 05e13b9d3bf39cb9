import { ConfigError } from '../../../config/diagnostics.ts';
import type { Scope } from '../../../config/scope.ts';
import type { KeyPair } from '../key-pair.ts';
import type { CrtEntry, CrtList } from '../settings.ts';
import { parseCrtLine } from './crt-line.ts';
import { CRT_STORE, type CrtStore, type LoadOptions, loadWithOptions } from './crt-store.ts';
import { diskSource, filesIn, underBase } from './files.ts';
import { loadPair, looksFor } from './load-pair.ts';

const BUNDLE_TYPES = ['dsa', 'ecdsa', 'rsa'];

/** Finds what a `crt` name stands for: a crt-store's certificate, a file, a bundle or a folder. */
export class CertificateFinder {
  private readonly scope: Scope;
  private readonly unnamedStore: CrtStore | undefined;

  constructor(scope: Scope) {
    this.scope = scope;
    this.unnamedStore = scope.section(CRT_STORE, '');
  }

  /** More than one only for a bundle. */
  pairs(load: LoadOptions): KeyPair[] {
    const { scope } = this;
    const name = underBase(scope.global.tls.crtBase, load.crt ?? '');
    const stored = this.stored(load.crt ?? '', name);
    if (stored) return [stored];
    if (load.crt && !load.acme && looksFor(scope, 'bundle') && scope.inspect(name).kind === 'missing') {
      const bundle = BUNDLE_TYPES.map((type) => `${name}.${type}`).filter((crt) => scope.inspect(crt).kind === 'file');
      if (bundle.length > 0) return bundle.map((crt) => loadPair(scope, { crt }));
    }
    return [loadWithOptions(scope, load, scope.global.tls)];
  }

  /** For `crt` on a `bind` line. `filters` are added to each certificate's own names. */
  fileOrFolder(crt: string, filters: readonly string[] = []): CrtList {
    const name = underBase(this.scope.global.tls.crtBase, crt).replace(/(?<=.)\/+$/, '');
    const files = filesIn(this.scope, name, (file) => !/\.(key|issuer|ocsp|sctl)$/.test(file));
    const pairs = files?.map((file) => loadPair(this.scope, { crt: file })) ?? this.pairs({ crt });
    const entries = pairs.map((pair) => {
      return {
        pair,
        options: {},
        filters: filters.length > 0 ? [...filters, ...pair.leaf.hostNames] : filters,
        line: 0,
      };
    });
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
        const { options, filters } = line;
        for (const pair of this.pairs(line.load)) entries.push({ pair, options, filters, line: index + 1 });
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
        scope.alert(`crt-list ${name}:${index + 1}: ${error.message}`);
      }
    }
    return { kind: 'list', name, entries };
  }

  private stored(given: string, withBase: string): KeyPair | undefined {
    const reference = /^@([^/]*)\//.exec(given);
    if (!reference) return this.unnamedStore?.pairs.get(withBase) ?? this.unnamedStore?.pairs.get(given);
    const pair = this.scope.section(CRT_STORE, reference[1] ?? '')?.pairs.get(given);
    if (!pair) throw new ConfigError(`no crt-store loads '${given}'`);
    return pair;
  }
}
