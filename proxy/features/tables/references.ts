import type { Config } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Phase, Scope } from '../../config/scope.ts';
import type { Stream } from '../../core/stream.ts';
import { requireWorker } from '../../expressions/worker-only.ts';
import { findTableConfig } from './lookup.ts';
import type { TableConfig } from './settings.ts';
import type { Table } from './table.ts';

declare module '../../config/slots.ts' {
  interface ProxySlots {
    tableUse: TableUse | null;
  }
}

/** What a section does with tables, noted while its lines are compiled. */
export interface TableUse {
  /** Where it reads or changes entries. */
  phases: Set<Phase>;
  /** Where it starts to track them. */
  tracksIn: Set<Phase>;
  /** The tables of its `stick` rules, which must therefore store servers. */
  sticksIn: Set<string>;
  /** It has a rule that means its own table. */
  needsOwnTable: boolean;
}

/** Of the section itself, or else of the defaults that it inherits from. */
export function useOf(proxy: ProxyConfig): TableUse | undefined {
  return proxy.tableUse ?? (proxy.defaults ? useOf(proxy.defaults) : undefined);
}

/** Notes that the line being compiled uses a table. Null outside a proxy. */
export function noteUse({ proxy, phase }: Scope): TableUse | null {
  if (!proxy) return null;
  let use = proxy.tableUse;
  if (!use) {
    const inherited = useOf(proxy);
    use = {
      phases: new Set(inherited?.phases),
      tracksIn: new Set(inherited?.tracksIn),
      sticksIn: new Set(),
      needsOwnTable: inherited?.needsOwnTable ?? false,
    };
    proxy.tableUse = use;
  }
  use.phases.add(phase);
  return use;
}

export function requireTable(config: Config, name: string): TableConfig {
  const table = findTableConfig(config, name);
  if (!table) throw new ConfigError(`there is no stick table named '${name}'`);
  return table;
}

export type TableFinder = (stream: Stream) => Table | undefined;

/** Checks the name of a table, which is the section's own if it is empty, and gives the means to reach the table. */
export function referToTable(name: string | undefined, scope: Scope): TableFinder {
  const use = noteUse(scope);
  if (!scope.proxy || scope.phase === 'check') throw new ConfigError('stick tables can be used only on traffic');
  requireWorker('stick-table', scope);
  if (!name && scope.proxy.kind === 'defaults') {
    if (!use!.needsOwnTable)
      scope.warn("HAProxy needs a table's name in a 'defaults' section; here each proxy uses its own table");
    use!.needsOwnTable = true;
    return (stream) => stream.runtime.tables.get(stream.ruleOwner.name);
  }
  const known = name || scope.proxy.name;
  scope.link((config) => void requireTable(config, known));
  return (stream) => stream.runtime.tables.get(known);
}
