import type { Config, ConfigChange } from '../../config/config.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Batch } from './changes.ts';
import { Layout, type Stored } from './layout.ts';
import { findTableConfig } from './lookup.ts';
import { useOf } from './references.ts';
import type { TableConfig } from './settings.ts';
import { keyShape, Table } from './table.ts';

const SERVER_TYPES: readonly Stored[] = [
  { type: 'server_id', length: 1, period: 0 },
  { type: 'server_key', length: 1, period: 0 },
];

/** The tables of one process, by name. Each is made when it is first used, and carries across reloads. */
export class TableRegistry {
  readonly live = new Map<string, Table>();
  private config: Config | null = null;
  /** For each table of a `stick` rule, how many sections have one. */
  private readonly stickRuleCounts = new Map<string, number>();

  get(name: string): Table | undefined {
    let table = this.live.get(name);
    if (!table) {
      const config = this.config && findTableConfig(this.config, name);
      if (config) this.live.set(name, (table = new Table(config, this.layoutOf(config))));
    }
    return table;
  }

  /** The table that a batch from another process is meant for, if it still exists. */
  targetOf(batch: Batch<unknown>): Table | undefined {
    const table = this.get(batch.table);
    return table?.shape === batch.shape ? table : undefined;
  }

  apply({ config, added, removed }: ConfigChange): void {
    this.config = config;
    const touched = new Set<string>();
    const count = (proxy: ProxyConfig, step: number): void => {
      if (proxy.table) touched.add(proxy.name);
      for (const name of useOf(proxy)?.sticksIn ?? []) {
        const total = (this.stickRuleCounts.get(name) ?? 0) + step;
        if (total === 0) this.stickRuleCounts.delete(name);
        else this.stickRuleCounts.set(name, total);
        touched.add(name);
      }
    };
    for (const proxy of removed) count(proxy, -1);
    for (const proxy of added) count(proxy, 1);
    for (const [name, table] of this.live) {
      if (!touched.has(name) && !name.includes('/')) continue;
      const fresh = findTableConfig(config, name);
      if (fresh && keyShape(fresh) === table.shape) table.reshape(fresh, this.layoutOf(fresh));
      else {
        table.retire();
        this.live.delete(name);
      }
    }
  }

  private layoutOf({ name, stored }: TableConfig): Layout {
    const missing = SERVER_TYPES.filter(({ type }) => !stored.some((each) => each.type === type));
    return new Layout(this.stickRuleCounts.has(name) ? [...stored, ...missing] : stored);
  }
}
