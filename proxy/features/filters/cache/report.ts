import { createHash } from 'node:crypto';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { topic } from '../../../core/process/channel.ts';
import { clock, tick } from '../../../io/clock.ts';
import { CACHE } from './section.ts';
import { BLOCK_SIZE, blocksOf, type CacheStore, type Entry } from './store.ts';

export interface CacheReport {
  usedBlocks: number;
  lines: string[];
}

export const REPORT_CACHE = topic<string, CacheReport>('cache.report');
export const INVALIDATE = topic<{ cache: string; key: string }>('cache.invalidate');

const digest = (text: string): Buffer => createHash('sha1').update(text, 'latin1').digest();
/** Stands where HAProxy prints an address, for the scripts that expect one. */
const handle = (text: string): string => `0x${digest(text).toString('hex', 0, 6)}`;

function describe(entry: Entry): string {
  const varies = Object.values(entry.variant).some((part) => part !== null && part !== false);
  const vary = varies ? digest(JSON.stringify(entry.variant)).toString('hex', 0, 8) : '0'.repeat(16);
  const place = `${handle(entry.key + vary)} hash:${digest(entry.key).readUInt32LE(0)} vary:0x${vary}`;
  const left = Math.ceil((entry.expiresAt - clock.now) / 1000);
  return `${place} size:${entry.size} (${blocksOf(entry)} blocks), refcount:0, expire:${left}\n`;
}

export function reportOn(store: CacheStore | undefined): CacheReport {
  const now = tick();
  const live = [...(store?.entries ?? [])].filter(({ expiresAt }) => expiresAt > now);
  return { usedBlocks: live.reduce((sum, entry) => sum + blocksOf(entry), 0), lines: live.map(describe) };
}

export const SHOW_CACHE: RuntimeCommand = {
  name: 'show cache',
  args: '',
  level: 'admin',
  doc: 'Lists each cache with the entries that all workers hold.',
  async run(_args, { master }) {
    let output = '';
    for (const { name, totalSize } of master.config.sections(CACHE).values()) {
      const reports = await master.workers.gather(REPORT_CACHE, name);
      const free = reports.reduce((left, { usedBlocks }) => left - usedBlocks, totalSize / BLOCK_SIZE);
      output += `${handle(name)}: ${name} (shctx:${handle(name)}, available blocks:${Math.max(0, free)})\n`;
      output += reports.flatMap(({ lines }) => lines).join('');
    }
    return output;
  },
};
