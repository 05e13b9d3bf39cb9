import { readFileSync } from 'node:fs';
import type { Config } from '../../config/config.ts';
import { describeFileError } from '../../config/files.ts';
import type { Module } from '../../config/language.ts';
import { formatAddress } from '../../io/address.ts';
import { say } from '../../io/console.ts';
import { parseGuid } from '../backends/guid.ts';
import { keyOf, Slot } from './slots.ts';
import type { Totals } from './totals.ts';

type Side = 'fe' | 'be';

/** The counters that a stats file carries, by their column names. */
// oxfmt-ignore
export const SAVED: Record<string, Slot> = {
  stot: Slot.Sessions, bin: Slot.BytesIn, bout: Slot.BytesOut, dreq: Slot.DeniedRequests, dresp: Slot.DeniedResponses,
  ereq: Slot.RequestErrors, econ: Slot.ConnectErrors, eresp: Slot.ResponseErrors, wretr: Slot.Retries,
  wredis: Slot.Redispatches, hrsp_1xx: Slot.Status1xx, hrsp_2xx: Slot.Status2xx, hrsp_3xx: Slot.Status3xx,
  hrsp_4xx: Slot.Status4xx, hrsp_5xx: Slot.Status5xx, hrsp_other: Slot.StatusOther, req_tot: Slot.Requests,
  cli_abrt: Slot.ClientAborts, srv_abrt: Slot.ServerAborts, comp_in: Slot.CompressedIn, comp_out: Slot.CompressedOut,
  comp_rsp: Slot.CompressedResponses, conn_tot: Slot.Connections, intercepted: Slot.Intercepted,
  dcon: Slot.DeniedConnections, dses: Slot.DeniedSessions, wrew: Slot.FailedRewrites, connect: Slot.Connects,
  reuse: Slot.Reuses, cache_lookups: Slot.CacheLookups, cache_hits: Slot.CacheHits, eint: Slot.InternalErrors,
  h1sess: Slot.H1Sessions, h2sess: Slot.H2Sessions, h3sess: Slot.H3Sessions, h2req: Slot.H2Requests, h3req: Slot.H3Requests,
};

/** The keys of the totals by guid. Whatever has no guid goes by its name. */
function identify(config: Config, side: Side): Map<string, string> {
  const keys = new Map<string, string>();
  for (const proxy of (side === 'fe' ? config.frontends : config.backends).values()) {
    const { name } = proxy;
    keys.set(proxy.guid ?? name, keyOf(side === 'fe' ? 'frontend' : 'backend', name));
    for (const server of side === 'be' ? proxy.servers : []) {
      keys.set(server.guid ?? `${name}/${server.name}`, keyOf('server', name, server.name));
    }
    for (const bind of side === 'fe' && proxy.stats.socketStats ? proxy.binds : []) {
      for (const [index, address] of bind.addresses.map(formatAddress).entries()) {
        keys.set(
          bind.guidPrefix !== null ? `${bind.guidPrefix}-${index}` : `${name}/${address}`,
          keyOf('listener', name, address),
        );
      }
    }
  }
  return keys;
}

/** A listener's `stot` is its connections. */
function slotOf(key: string, name: string): Slot {
  return name === 'stot' && key.startsWith('listener ') ? Slot.Connections : SAVED[name]!;
}

export function* statsFileLines(config: Config, totals: Totals): Iterable<string> {
  for (const side of ['fe', 'be'] as const) {
    yield `#${side} guid,${Object.keys(SAVED).join(',')},\n`;
    for (const [guid, key] of identify(config, side)) {
      const slots = totals.read(key);
      yield `${guid},${Object.keys(SAVED)
        .map((name) => slots[slotOf(key, name)])
        .join(',')},\n`;
    }
  }
}

/** At start-up. A missing or damaged file costs counters, and never the start. */
export function loadStatsFile(config: Config, totals: Totals): void {
  const path = config.global.stats.statsFile;
  if (path === null) return;
  let lines: string[];
  try {
    lines = readFileSync(path, 'latin1').split('\n');
  } catch (error) {
    return say('warning', `cannot read the stats file '${path}': ${describeFileError(error)}`);
  }
  let columns: string[] = [];
  let keys = new Map<string, string>();
  for (const line of lines) {
    const [, side, header] = /^#(fe|be) (guid,.*)/.exec(line) ?? [];
    if (header) [columns, keys] = [header.split(','), identify(config, side as Side)];
    else if (line.startsWith('#')) keys = new Map();
    const cells = line.split(',');
    const key = keys.get(cells[0]!);
    if (key === undefined) continue;
    for (const [index, name] of columns.entries()) {
      if (Object.hasOwn(SAVED, name) && /^\d{1,20}$/.test(cells[index] ?? ''))
        totals.open(key)[slotOf(key, name)] = Number(cells[index]);
    }
  }
}

export const STATS_FILE_KEYWORDS = {
  global: [
    {
      name: 'stats-file',
      args: '<file>',
      doc: 'Starts the counters from the saved output of `dump stats-file`.',
      parse: ({ stats }, args, scope) => void (stats.statsFile = scope.resolvePath(args.next('a file'))),
    },
  ],
  bind: [
    {
      name: 'guid-prefix',
      args: '<text>',
      doc: 'Identifies the listeners in a stats file, in place of their addresses.',
      parse: (bind, args) => void (bind.guidPrefix = parseGuid(args)),
    },
  ],
} satisfies Module;
