import { KeywordTable } from '../config/keywords.ts';
import type { ModuleSlots } from '../config/slots.ts';
import type { Alias } from './format/alias.ts';
import type { ConverterKeyword, FetchKeyword, MatchMethod } from './sample.ts';

declare module '../config/slots.ts' {
  interface ModuleSlots {
    fetches?: readonly FetchKeyword[];
    converters?: readonly ConverterKeyword[];
    /** The `%name` items of formats. */
    aliases?: Readonly<Record<string, Alias>>;
  }
  interface LanguageSlots extends ExpressionTables {}
}

/** What an ACL tests, and the match method that its keyword implies. */
export interface Criterion {
  fetch: FetchKeyword;
  implied: MatchMethod | undefined;
}

export interface ExpressionTables {
  readonly fetches: KeywordTable<FetchKeyword>;
  readonly converters: KeywordTable<ConverterKeyword>;
  readonly aliases: ReadonlyMap<string, Alias>;
  /** The keywords that only ACLs know, such as `path_beg`. */
  readonly aclCriteria: ReadonlyMap<string, Criterion>;
}

export function expressionTables(modules: readonly ModuleSlots[]): ExpressionTables {
  const fetches = modules.flatMap((module) => module.fetches ?? []);
  const criteria = fetches.flatMap((fetch) =>
    Object.entries(fetch.acls ?? {}).map(([keyword, implied]) => [keyword, { fetch, implied }] as const),
  );
  return {
    fetches: new KeywordTable(fetches),
    converters: new KeywordTable(modules.flatMap((module) => module.converters ?? [])),
    aliases: new Map(modules.flatMap((module) => Object.entries(module.aliases ?? {}))),
    aclCriteria: new Map(criteria),
  };
}
