import type { Args } from './args.ts';
import { ConfigError } from './diagnostics.ts';
import type { ProxyConfig } from './proxy.ts';
import type { Scope } from './scope.ts';
import { didYouMean } from './suggest.ts';

/** What every row of every table has. The reference pages are made from it. */
export interface Documented {
  /** One word or several: `timeout client`. The longest name that fits a line wins. */
  name: string;
  /** The arguments as the reference shows them: `<name> [<value>]`. */
  args: string;
  /** One sentence. */
  doc: string;
  /** A tuning hint with no counterpart here: accepted with a warning. */
  hint?: true;
  /** The word goes on with arguments in parentheses, which `args.peek(-1)` gives. */
  parenthesised?: true;
}

export interface Keyword<Target> extends Documented {
  /** The line may begin with `no`; see `Args.negated`. */
  negatable?: true;
  parse(target: Target, args: Args, scope: Scope): void;
}

/** Where a keyword may stand: d(efaults), f(rontend), b(ackend). A `listen` section is both of the last two. */
export type ProxySides = 'dfb' | 'df' | 'db' | 'fb' | 'f' | 'b';

export interface ProxyKeyword extends Keyword<ProxyConfig> {
  where: ProxySides;
}

/** A kind of section other than `global` and the proxies: `userlist`, `peers`, `cache`. */
export interface SectionType<T> extends Documented {
  /** Reads the rest of the section's first line. */
  open(args: Args, scope: Scope): T;
  /** Must be unique among the sections of this type, unless it has `merge`. */
  nameOf(section: T): string;
  /** Joins two sections of one name. For the same two it must give the same object, so that their users are kept. */
  merge?(first: T, second: T): T;
  keywords: readonly Keyword<T>[];
  finish?(section: T, scope: Scope): void;
}

/** `option x` and `no option x`. */
export function toggle(
  name: string,
  where: ProxySides,
  doc: string,
  set: (proxy: ProxyConfig, on: boolean, scope: Scope) => void,
): ProxyKeyword {
  return {
    name,
    args: '',
    where,
    doc,
    negatable: true,
    parse: (proxy, args, scope) => set(proxy, !args.negated, scope),
  };
}

/** A pure tuning hint. `count` is the number of its arguments on a `bind` or `server` line, where others follow. */
export function hint<Target>(name: string, count = Infinity): Keyword<Target> {
  return {
    name,
    args: count === 0 ? '' : '…',
    doc: 'A tuning hint with no effect here.',
    hint: true,
    negatable: true,
    parse(_target, args, scope) {
      if (count === Infinity) args.rest();
      else for (let index = 0; index < count; index++) args.next('a value');
      scope.warn(`'${name}' is a tuning hint that has no effect in Fairlead`);
    },
  };
}

/** A row named `lua.<name>` stands for all the names that a config can define. This gives it for `lua.auth`. */
export function familyOf(name: string): string {
  const dot = name.indexOf('.');
  return dot < 0 ? name : `${name.slice(0, dot)}.<name>`;
}

export class KeywordTable<Row extends Documented> {
  readonly rows: readonly Row[];
  private readonly byName = new Map<string, Row>();
  /** The leading words of every longer name: `timeout`, `option`. */
  private readonly prefixes = new Set<string>();

  constructor(rows: readonly Row[]) {
    this.rows = rows;
    for (const row of rows) {
      if (this.byName.has(row.name)) throw new Error(`the keyword '${row.name}' is defined twice`);
      this.byName.set(row.name, row);
      for (let space = row.name.indexOf(' '); space > 0; space = row.name.indexOf(' ', space + 1)) {
        this.prefixes.add(row.name.slice(0, space));
      }
    }
  }

  get(name: string): Row | undefined {
    return this.byName.get(name) ?? this.byName.get(familyOf(name));
  }

  names(): Iterable<string> {
    return this.byName.keys();
  }

  /** Takes the longest keyword at the cursor, if there is one. */
  find(args: Args): Row | undefined {
    let name = args.peek() ?? '';
    let row = this.get(name);
    let length = 1;
    for (let count = 1; this.prefixes.has(name) && args.peek(count) !== undefined; count++) {
      name += ` ${args.peek(count)}`;
      const longer = this.get(name);
      if (longer) [row, length] = [longer, count + 1];
    }
    if (!row && name.includes('(')) {
      const stem = this.byName.get(name.slice(0, name.indexOf('(')));
      if (stem?.parenthesised) row = stem;
    }
    if (row) args.position += length;
    return row;
  }

  /** Like `find`, but an unknown keyword is an error. `where` completes it: `in 'backend' section`. */
  take(args: Args, where: string): Row {
    const row = this.find(args);
    if (row) return row;
    let name = args.next('a keyword');
    while (this.prefixes.has(name) && !args.done) name += ` ${args.next('a keyword')}`;
    throw new ConfigError(`unknown or unsupported keyword '${name}' ${where}${didYouMean(name, this.names())}`);
  }
}

/** Reads the options that fill the rest of a `bind` or `server` line. */
export function parseOptions<Target>(
  table: KeywordTable<Keyword<Target>>,
  target: Target,
  args: Args,
  scope: Scope,
  where: string,
): void {
  while (!args.done) {
    // An unset variable leaves an empty word.
    if (!args.accept('')) table.take(args, where).parse(target, args, scope);
  }
}
