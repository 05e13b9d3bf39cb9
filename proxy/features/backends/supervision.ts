import type { ServerConfig } from '../../config/server.ts';
import { AgentCheck } from './checks/agent-check.ts';
import type { Check } from './checks/check.ts';
import { HealthCheck } from './checks/health-check.ts';
import type { Monitor } from './monitor.ts';
import { sameValues } from './server.ts';
import { Admin, configuredStatus, dnsNameOf, hostNameOf, isHeldDown, type ServerStatus, State } from './status.ts';

// How a monitor follows its server's line through reloads. State lasts until the value that it stands for is edited.

/** Whether the master must watch this server from the start, before any operator's command. */
export function needsMonitor(line: ServerConfig): boolean {
  return line.check.enabled || line.check.agent || line.check.track !== null || dnsNameOf(line) !== null;
}

/** Applies what a reload has changed on the server's line to its live state. */
export function followEdits(monitor: Monitor): void {
  const { server, line: old } = monitor;
  const line = (monitor.line = server.declared);
  if (line === old) return;
  const [before, after] = [configuredStatus(old), configuredStatus(line)];
  const moved = !sameValues(old.address, line.address);
  const edited = (['weight', 'maxconn', 'minconn', 'ssl'] as const).filter((field) => before[field] !== after[field]);
  const patch: Partial<ServerStatus> = Object.fromEntries(edited.map((field) => [field, after[field]]));
  const admin = (server.status.admin & ~Admin.ConfiguredMaintenance) | (after.admin & Admin.ConfiguredMaintenance);
  if (edited.length > 0 || admin !== server.status.admin) monitor.update({ ...patch, admin });
  if (moved) move(monitor, after);
  if (line.options.disabled && !old.options.disabled) monitor.setFlag(Admin.ForcedMaintenance);
  if (old.options.disabled && !line.options.disabled) monitor.clearFlag(Admin.ForcedMaintenance);
  if (isHeldDown(line) && !isHeldDown(old)) monitor.markDown('');
  if (isHeldDown(old) && !isHeldDown(line)) monitor.markUp('');
  if (monitor.check && (moved || old.check.host !== line.check.host || old.check.port !== line.check.port)) {
    monitor.check.stop();
    monitor.check = null;
  }
  if (monitor.check && (old.check.rise !== line.check.rise || old.check.fall !== line.check.fall)) {
    monitor.check.health = monitor.check.health >= old.check.rise ? monitor.check.best : 0;
  }
  // An interval may have become shorter.
  for (const check of [monitor.check, monitor.agent]) check?.schedule();
}

function move(monitor: Monitor, { host, port, relative, resolving }: ServerStatus): void {
  monitor.hostName = hostNameOf(monitor.line);
  monitor.update({ host, port, relative, resolving, admin: monitor.server.status.admin & ~Admin.Renamed });
  if (dnsNameOf(monitor.line) === null) monitor.clearFlag(Admin.Unresolved);
  else monitor.setFlag(Admin.Unresolved);
}

/** Starts and stops checks to match the line, and returns those that are new. */
export function matchChecks(monitor: Monitor): Check[] {
  const { enabled, track, agent } = monitor.line.check;
  const { disabled } = monitor.server.backend.config;
  const started: Check[] = [];
  const before = [monitor.check, monitor.agent];
  if (!enabled || disabled) monitor.check = null;
  else if (!monitor.check) {
    started.push((monitor.check = new HealthCheck(monitor)));
    if (!monitor.inMaintenance) monitor.check.reset();
  }
  if (!agent || disabled) monitor.agent = null;
  else if (!monitor.agent) started.push((monitor.agent = new AgentCheck(monitor)));
  for (const old of before) if (old !== monitor.check && old !== monitor.agent) old?.stop();

  const isUnwatched = !monitor.check && !monitor.agent && track === null;
  const wasWatched = before.some(Boolean) || monitor.tracked !== null;
  if (track === null) for (const flag of [Admin.InheritedDrain, Admin.InheritedMaintenance]) monitor.clearFlag(flag);
  if (monitor.check?.keepsServerDown || monitor.agent?.keepsServerDown) {
    if (started.length > 0) monitor.markDown('');
  } else if (isUnwatched ? wasWatched && !isHeldDown(monitor.line) : started.length > 0) monitor.markUp('');
  return started;
}

/** Gives a tracking server the state of the one that it tracks. */
export function catchUp(monitor: Monitor, tracked: Monitor): void {
  const { admin, state } = tracked.server.status;
  for (const [group, flag] of [
    [Admin.Maintenance, Admin.InheritedMaintenance],
    [Admin.Drain, Admin.InheritedDrain],
  ] as const) {
    if (admin & group) monitor.setFlag(flag);
    else monitor.clearFlag(flag);
  }
  if (state === State.Stopped) monitor.markDown('');
  else if (state === State.Stopping) monitor.markStopping('');
  else monitor.markUp('');
}
