import type { Config } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { PeersSection } from './peers/section.ts';
import type { TableConfig } from './settings.ts';

export const PEERS = 'peers';

export function findTableConfig(config: Config, name: string): TableConfig | undefined {
  const slash = name.indexOf('/');
  if (slash < 0) return config.backends.get(name)?.table ?? config.frontends.get(name)?.table ?? undefined;
  const section = config.others.get(PEERS)?.get(name.slice(0, slash)) as PeersSection | undefined;
  return section?.tables.get(name);
}

export function checkWriteTo(config: Config, table: TableConfig): void {
  if (table.writeTo === null) return;
  const target = findTableConfig(config, table.writeTo);
  if (!target) throw new ConfigError(`'write-to' names '${table.writeTo}', which is not a stick table`);
  if (target.keyType !== table.keyType || target.keyLength !== table.keyLength || target.writeTo !== null) {
    throw new ConfigError(
      `'write-to' needs a table with the same kind of key and no 'write-to', unlike '${target.name}'`,
    );
  }
}
