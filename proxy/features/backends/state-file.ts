import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { resolve } from 'node:path';
import type { Config, ConfigChange } from '../../config/config.ts';
import { fromConfigText } from '../../config/diagnostics.ts';
import { describeFileError } from '../../config/files.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import { clock } from '../../io/clock.ts';
import { say } from '../../io/console.ts';
import type { Check } from './checks/check.ts';
import { CHECK_STATUSES, gradeOf } from './checks/result.ts';
import type { BackendMaster } from './master.ts';
import type { Monitor } from './monitor.ts';
import { MAX_WEIGHT } from './server-options.ts';
import type { Server } from './server.ts';
import { Admin, serviceNameOf, State } from './status.ts';

// The format of `show servers state`, which is also that of a server state file.

interface WatchedName {
  server: Server;
  master: BackendMaster;
  monitor: Monitor | undefined;
  check: Check | null | undefined;
  agent: Check | null | undefined;
}

const FIELDS: Readonly<Record<string, (subject: WatchedName) => string | number | null | undefined>> = {
  be_id: ({ server, master }) => master.config.idOf(server.backend.config),
  be_name: ({ server }) => server.backend.name,
  srv_id: ({ server }) => server.id,
  srv_name: ({ server }) => server.name,
  srv_addr: ({ server }) => server.status.host,
  srv_op_state: ({ server }) => server.status.state,
  srv_admin_state: ({ server }) => server.status.admin,
  srv_uweight: ({ server }) => server.status.weight,
  srv_iweight: ({ server }) => server.config.options.weight,
  srv_time_since_last_change: ({ server, master }) => master.serverHistory(server).age,
  srv_check_status: ({ check }) => CHECK_STATUSES.indexOf(check?.last.status ?? 'INI'),
  srv_check_result: ({ check }) => gradeOf(check?.last.status ?? 'INI'),
  srv_check_health: ({ server, check }) => check?.health ?? (server.isUp ? server.config.check.rise : 0),
  srv_check_state: ({ check }) => checkBits(check),
  srv_agent_state: ({ agent }) => checkBits(agent),
  bk_f_forced_id: ({ server }) => Number(server.backend.config.id !== 0),
  srv_f_forced_id: ({ server }) => Number(server.config.hasOwnId),
  srv_fqdn: ({ monitor }) => monitor?.hostName,
  srv_port: ({ server }) => server.status.port,
  srvrecord: ({ server }) => serviceNameOf(server.config),
  srv_use_ssl: ({ server }) => Number(server.status.ssl),
  srv_check_port: ({ server, check }) => (check?.target ?? server.config.check).port,
  srv_check_addr: ({ server, check }) => (check?.target ?? server.config.check).host,
  srv_agent_addr: ({ server: { config }, agent }) => agent?.target.host ?? config.check.agentHost ?? config.check.host,
  srv_agent_port: ({ server, agent }) => agent?.target.port ?? server.config.check.agentPort,
};
const COLUMNS = Object.keys(FIELDS);
/** Older versions of HAProxy wrote no more than these. */
const FEWEST_COLUMNS = 17;
export const STATE_HEADER = `1\n# ${COLUMNS.join(' ')}\n`;

export type SavedState = Readonly<Record<string, string | undefined>>;
/** By backend, then by server. */
export type SavedStates = ReadonlyMap<string, ReadonlyMap<string, SavedState>>;

const [RUNNING, CONFIGURED, ENABLED, PAUSED, AGENT] = [1, 2, 4, 8, 16];

function checkBits(check: Check | null | undefined): number {
  if (!check) return 0;
  const flags = [
    check.isRunning && RUNNING,
    check.enabled && ENABLED,
    check.isPaused && PAUSED,
    check.kind === 'Agent' && AGENT,
  ];
  return flags.reduce<number>((bits, flag) => bits | (flag || 0), CONFIGURED);
}

export function formatState(server: Server, master: BackendMaster): string {
  const monitor = master.findMonitor(server);
  const subject = { server, master, monitor, check: monitor?.check, agent: monitor?.agent };
  const values = Object.values(FIELDS).map((read) => read(subject) ?? '-');
  return `${values.join(' ')}\n`;
}

function pathFor({ backend, name }: ProxyConfig, { global }: Config): string | null {
  const { stateBase, stateFile } = global.backends;
  const file =
    backend.stateSource === 'global'
      ? stateFile
      : backend.stateSource === 'local'
        ? (backend.stateFileName ?? name)
        : null;
  return file === null ? null : resolve(fromConfigText(stateBase), fromConfigText(file));
}

async function readStateFile(path: string): Promise<SavedStates> {
  const states = new Map<string, Map<string, SavedState>>();
  const text = await readFile(path, 'latin1').catch((error: unknown) => {
    say('warning', `cannot read the server state file '${path}': ${describeFileError(error)}`);
    return '';
  });
  const [version = '', ...lines] = text.split('\n');
  if (version.trim() !== '1') {
    if (text !== '') say('warning', `'${path}' is not a server state file of version 1, and is ignored`);
    return states;
  }
  for (const [index, line] of lines.entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    const words = line.trim().split(/\s+/);
    const [, backend = '', , server = ''] = words;
    if (words.length < FEWEST_COLUMNS || !words.slice(5, FEWEST_COLUMNS).every((word) => /^\d{1,10}$/.test(word))) {
      say('warning', `line ${index + 2} of the server state file '${path}' is malformed, and is ignored`);
      continue;
    }
    const state = Object.fromEntries(COLUMNS.map((column, at) => [column, words[at] === '-' ? undefined : words[at]]));
    states.set(backend, (states.get(backend) ?? new Map<string, SavedState>()).set(server, state));
  }
  return states;
}

/** Only at start-up: after that, the running proxy knows better than any file. */
export async function readSavedStates({ config, previous }: ConfigChange): Promise<SavedStates> {
  const saved = new Map<string, ReadonlyMap<string, SavedState>>();
  const files = new Map<string, SavedStates>();
  for (const proxy of previous ? [] : config.backends.values()) {
    const path = pathFor(proxy, config);
    if (path === null) continue;
    if (!files.has(path)) files.set(path, await readStateFile(path));
    const servers = files.get(path)?.get(proxy.name);
    if (servers) saved.set(proxy.name, servers);
  }
  return saved;
}

/** What the operator and the checks had made of the server, except where the config has changed since. */
export function restoreState(monitor: Monitor, saved: SavedState): void {
  const { server, check, agent } = monitor;
  const { options } = server.config;
  const number = (column: string): number => Number(saved[column]);
  const admin = number('srv_admin_state');
  if (number('srv_iweight') === options.weight) monitor.update({ weight: Math.min(number('srv_uweight'), MAX_WEIGHT) });
  if (admin & Admin.Renamed && saved.srv_fqdn && server.config.dns.resolvers !== null) restoreName(monitor, saved);
  if (!!(admin & Admin.ConfiguredMaintenance) === options.disabled) {
    if (admin & Admin.ForcedMaintenance) monitor.setFlag(Admin.ForcedMaintenance);
    else monitor.clearFlag(Admin.ForcedMaintenance);
  }
  if (admin & Admin.ForcedDrain) monitor.setFlag(Admin.ForcedDrain);
  if (agent && number('srv_agent_state') & CONFIGURED) agent.enabled = !!(number('srv_agent_state') & ENABLED);
  if (check && number('srv_check_state') & CONFIGURED && !monitor.inMaintenance && !(admin & Admin.Maintenance)) {
    check.enabled = !!(number('srv_check_state') & ENABLED);
    check.last = { status: CHECK_STATUSES[number('srv_check_status')] ?? 'INI' };
    check.health = Math.min(number('srv_check_health'), check.best);
    const state: State = number('srv_op_state');
    if (state === State.Stopped) monitor.markDown('');
    else if (state === State.Stopping) monitor.markStopping('');
    else monitor.markUp('');
  }
  monitor.history.changedAt = clock.now - number('srv_time_since_last_change') * 1000;
}

/** A name that came from an SRV record or from `set server … fqdn`. */
function restoreName(monitor: Monitor, { srv_fqdn, srv_addr = '', srv_port, srvrecord }: SavedState): void {
  const { status, config } = monitor.server;
  if ((srvrecord ?? null) !== serviceNameOf(config)) return;
  monitor.hostName = srv_fqdn ?? null;
  const port = srvrecord && /^\d+$/.test(srv_port ?? '') ? { port: Number(srv_port), relative: false } : {};
  monitor.update({ admin: status.admin | Admin.Renamed, ...port });
  if (!isIP(srv_addr) || !config.dns.initialAddress.includes('last')) return;
  monitor.update({ host: srv_addr });
  monitor.clearFlag(Admin.Unresolved);
}
