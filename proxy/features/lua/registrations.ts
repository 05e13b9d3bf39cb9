import { ConfigError } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { didYouMean } from '../../config/suggest.ts';
import type { RuleSet } from '../../core/rule.ts';
import type { Ref } from './engine/values.ts';

interface Entries {
  /** One name can have another function in each rule set. */
  action: Map<RuleSet, { callee: Ref; argumentCount: number }>;
  fetch: Ref;
  converter: Ref;
  service: { callee: Ref; mode: 'tcp' | 'http' };
  filter: { kind: Ref; configure: Ref };
  command: { callee: Ref; usage: string };
}

export type Kind = keyof Entries;
export type Entry<K extends Kind> = Entries[K];

/** What the scripts of one state have registered, by names without `lua.`. */
export type Registrations = { readonly [K in Kind]: Map<string, Entries[K]> };

export function createRegistrations(): Registrations {
  return {
    action: new Map(),
    fetch: new Map(),
    converter: new Map(),
    service: new Map(),
    filter: new Map(),
    command: new Map(),
  };
}

export const nameIn = (word: string): string => word.slice('lua.'.length);

/** Refuses a word such as `lua.auth` if no script defines it. Gives nothing in a worker, which takes the master's word. */
export function requireDeclared<K extends Kind>(kind: K, word: string, scope: Scope): Entry<K> | undefined {
  const { declared, scripts } = scope.global.lua;
  if (!declared) return undefined;
  const entry = declared.map((each) => each[kind].get(nameIn(word))).find(Boolean);
  if (entry) return entry;
  if (scripts.length === 0) throw new ConfigError(`unknown ${kind} '${word}': the config has no 'lua-load'`);
  const names = declared.flatMap((each) => [...each[kind].keys()].map((name) => `lua.${name}`));
  throw new ConfigError(`unknown ${kind} '${word}': no script registers it${didYouMean(word, names)}`);
}
