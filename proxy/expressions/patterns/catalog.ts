import type { Config } from '../../config/config.ts';
import { DormantBackend, type ProxyEntry } from '../../config/dormant.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import { ListFile } from './list-file.ts';
import { type ListUse, type Matcher, PatternList } from './list.ts';

function record(use: ListUse & { list: PatternList }, { proxy, global }: Scope): PatternList {
  if (proxy) (proxy.listUses ??= []).push(use);
  else if (use.list.name !== null) global.samples.otherLists.set(use.list.name, use);
  return use.list;
}

/** The one list that all uses of a file share. This use is not noted for the runtime API. */
export function readList(name: string, isMap: boolean, scope: Scope): PatternList {
  const parse = (content: () => Buffer): PatternList =>
    new PatternList(name, isMap, () => new ListFile(content().toString('latin1'), isMap));
  return scope.loadFileLazily(name, `${isMap ? 'map' : 'patterns'} ${name}`, parse);
}

/** The list in a file. `virt@name` has no file, and the file of `opt@name` may be missing. */
export function loadList(
  reference: string,
  isMap: boolean,
  keyword: string | null,
  id: number,
  scope: Scope,
): PatternList {
  const [, kind, name = reference] = /^(virt|opt|file)@(.*)$/.exec(reference) ?? [];
  let list: PatternList | undefined;
  if (kind === 'virt' || (kind === 'opt' && scope.inspect(name).kind === 'missing')) {
    const { fileless } = scope.global.samples;
    list = fileless.get(reference);
    if (!list) fileless.set(reference, (list = new PatternList(kind === 'virt' ? reference : name, isMap, [])));
  } else {
    list = readList(name, isMap, scope);
  }
  return record({ list, keyword, id, place: scope.place }, scope);
}

/** A map as `prepare` sets it up, which may be another in each config. `prepare` must keep nothing of the scope. */
export function loadMap(
  reference: string,
  scope: Scope,
  prepare: (list: PatternList, scope: Scope) => Matcher,
): { in(config: Config): Matcher } {
  const swappable = scope.swappable(reference, reader(prepare));
  if (!swappable) return fixed(prepare(loadList(reference, true, null, -1, scope), scope));
  (scope.proxy!.listUses ??= []).push({ list: swappable, keyword: null, id: -1, place: scope.place });
  return swappable;
}

const reader = (prepare: (list: PatternList, scope: Scope) => Matcher) => (name: string, scope: Scope) =>
  prepare(readList(name, true, scope), scope);
const fixed = (matcher: Matcher) => ({ in: () => matcher });

export function inlineList(patterns: readonly string[], keyword: string, id: number, scope: Scope): PatternList {
  const list = new PatternList(
    null,
    false,
    patterns.map((key, index) => ({ key, value: '', order: index + 1 })),
  );
  return record({ list, keyword, id, place: scope.place }, scope);
}

export interface CatalogItem {
  id: number;
  list: PatternList;
  uses: ListUse[];
}

/** Every list of a config, numbered alike in the master and in each worker. */
export class Catalog {
  readonly items: readonly CatalogItem[];
  private readonly byReference = new Map<string, CatalogItem>();

  constructor(config: Config) {
    const owners = new Set<ProxyConfig>();
    const include = (entry: ProxyEntry): void => {
      if (entry.defaults) include(entry.defaults);
      if (!(entry instanceof DormantBackend)) owners.add(entry);
    };
    config.entries.forEach(include);
    const byList = new Map<PatternList, CatalogItem>();
    const uses = [...owners].flatMap((owner) => owner.listUses ?? []);
    for (const use of [...uses, ...config.global.samples.otherLists.values()]) {
      const list = use.list instanceof PatternList ? use.list : use.list.in(config).list;
      const item = byList.get(list);
      if (item) item.uses.push(use);
      else byList.set(list, { id: use.id, list, uses: [use] });
    }
    const items = [...byList.values()];
    const taken = new Set(items.map(({ id }) => id));
    let next = 0;
    for (const item of items) {
      while (taken.has(next)) next++;
      if (item.id < 0) item.id = next++;
      this.byReference.set(`#${item.id}`, item);
      if (item.list.name !== null) this.byReference.set(item.list.name, item);
    }
    this.items = items.sort((a, b) => a.id - b.id);
  }

  /** By file name or `#id`. */
  get(reference: string): CatalogItem | undefined {
    return this.byReference.get(reference.replace(/^(opt|file)@/, ''));
  }
}
