import { ConfigError } from '../../config/diagnostics.ts';
import type { ServerConfig } from '../../config/server.ts';
import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';
import type { AgentCheck } from './checks/agent-check.ts';
import type { HealthCheck } from './checks/health-check.ts';
import { History } from './history.ts';
import type { BackendMaster } from './master.ts';
import { MAX_WEIGHT } from './server-options.ts';
import type { Server } from './server.ts';
import { isDynamic } from './settings.ts';
import type { Level } from './status-publisher.ts';
import { Admin, hostNameOf, isHeldDown, type ServerStatus, State } from './status.ts';
import type { AffectedStreams } from './topics.ts';

interface Message {
  level: Level;
  /** What follows the server's name. */
  text: string;
  /** The message is followed by the count of the backend's remaining servers. */
  counts: boolean;
}

/** In the master: decides one server's status from its checks, its operator, DNS and the server that it tracks. */
export class Monitor {
  readonly server: Server;
  readonly supervisor: BackendMaster;
  readonly history: History;
  /** The `server` line that the checks and look-ups were set up for. */
  line: ServerConfig;
  check: HealthCheck | null = null;
  agent: AgentCheck | null = null;
  /** The name whose address the server has, from its line, an SRV record or `set server`. */
  hostName: string | null;
  /** The server that it tracks, as `backend/server`. */
  tracked: string | null = null;
  /** Its status has changed at some time, so a new worker must be told of it. */
  published = false;
  private warmUpTimer: Timer | null = null;

  constructor(server: Server, supervisor: BackendMaster, since: number) {
    this.server = server;
    this.supervisor = supervisor;
    this.history = new History(since, server.isUp);
    this.line = server.declared;
    server.supervised = true;
    this.hostName = hostNameOf(this.line);
  }

  get path(): string {
    return `${this.server.backend.name}/${this.server.name}`;
  }

  get inMaintenance(): boolean {
    return (this.server.status.admin & Admin.Maintenance) !== 0;
  }

  stop(): void {
    this.check?.stop();
    this.agent?.stop();
    this.warmUpTimer?.cancel();
  }

  /** The one way in which a status changes. */
  update(patch: Partial<ServerStatus>, message?: Message): void {
    const { server, supervisor } = this;
    const { backend, status: old } = server;
    const history = supervisor.historyOf(backend);
    const hadServers = backend.farm.weight > 0;
    const status = { ...old, ...patch };
    if (status.state !== State.Starting) status.slowStartProgress = 1;
    this.published = true;
    const impact = supervisor.publisher.setStatus(server, status);
    const hasWarmedUp = old.state === State.Starting && status.state === State.Running;
    if (status.state !== old.state && !hasWarmedUp) this.history.noteChange(server.isUp);
    if (status.state === State.Starting) this.warmUpLater();
    if (message) this.announce(message, impact);
    if (!supervisor.isQuiet) supervisor.observer?.changed(server, old, message?.text ?? '', impact);
    if (hadServers === backend.farm.weight > 0) return;
    history.noteChange(!hadServers);
    if (!hadServers || supervisor.isQuiet) return;
    const kind = backend.config.kind === 'listen' ? 'proxy' : 'backend';
    supervisor.publisher.say(backend.config, 'emerg', `${kind} ${backend.name} has no server available!`);
  }

  /** `why` is added to the end of the log message, here and in the next two methods. */
  markDown(why: string): void {
    const { state } = this.server.status;
    if (this.inMaintenance || state === State.Stopped) return;
    const level = state === State.Stopping ? 'notice' : 'alert';
    this.update({ state: State.Stopped }, { level, text: ` is DOWN${why}`, counts: true });
    this.shutOwnStreams();
    for (const tracker of this.trackers) tracker.markDown(` via ${this.path}`);
  }

  markUp(why: string): void {
    const { state } = this.server.status;
    if (this.inMaintenance || state === State.Running || state === State.Starting) return;
    this.update(this.startingState(), { level: 'notice', text: ` is UP${why}`, counts: true });
    this.shutBackupStreams();
    for (const tracker of this.trackers) tracker.markUp(` via ${this.path}`);
  }

  markStopping(why: string): void {
    if (this.inMaintenance || this.server.status.state === State.Stopping) return;
    this.update({ state: State.Stopping }, { level: 'notice', text: ` is stopping${why}`, counts: true });
    for (const tracker of this.trackers) tracker.markStopping(` via ${this.path}`);
  }

  setAdminState(state: 'ready' | 'drain' | 'maint'): void {
    if (state !== 'ready') this.setFlag(state === 'drain' ? Admin.ForcedDrain : Admin.ForcedMaintenance);
    if (state !== 'drain') this.clearFlag(Admin.ForcedDrain);
    if (state !== 'maint') this.clearFlag(Admin.ForcedMaintenance);
  }

  /** `why` follows the message. */
  setFlag(flag: Admin, why = '', patch: Partial<ServerStatus> = {}): void {
    const { admin: old, state } = this.server.status;
    if (old & flag) return;
    const admin = old | flag;
    const group = flag & Admin.Maintenance ? Admin.Maintenance : Admin.Drain;
    if (old & group) return this.update({ ...patch, admin });
    if (group === Admin.Drain) {
      const message = { level: 'notice', text: ` enters drain state${why}`, counts: true } as const;
      this.update({ admin }, this.inMaintenance ? undefined : message);
    } else {
      const level = state === State.Stopping || state === State.Stopped || old & Admin.Drain ? 'notice' : 'alert';
      const text = this.server.isUp ? ' is going DOWN for maintenance' : ' was DOWN and now enters maintenance';
      this.update({ ...patch, admin, state: State.Stopped }, { level, text: text + why, counts: this.server.isUp });
      this.shutOwnStreams();
      this.check?.interrupt();
      if (this.check) this.check.health = 0;
    }
    const inherited = group === Admin.Drain ? Admin.InheritedDrain : Admin.InheritedMaintenance;
    for (const tracker of this.trackers) tracker.setFlag(inherited, ` via ${this.path}`);
  }

  clearFlag(flag: Admin): void {
    const old = this.server.status.admin;
    if (!(old & flag)) return;
    const admin = old & ~flag;
    const group = flag & Admin.Maintenance ? Admin.Maintenance : Admin.Drain;
    if (admin & group) return this.update({ admin });
    if (group === Admin.Maintenance) this.leaveMaintenance(admin, flag);
    else if (this.inMaintenance) this.update({ admin });
    else {
      const text = ` is ${this.server.isUp ? 'UP' : 'DOWN'} (leaving forced drain)`;
      this.update({ admin }, { level: 'notice', text, counts: false });
    }
    const inherited = group === Admin.Drain ? Admin.InheritedDrain : Admin.InheritedMaintenance;
    for (const tracker of this.trackers) tracker.clearFlag(inherited);
  }

  /** A number, or a percentage of the configured weight. */
  setWeight(text: string): void {
    const { config, backend, status } = this.server;
    const initial = config.options.weight;
    const [, digits, percent] = /^([+-]?\d+)(%?)$/.exec(text) ?? [];
    if (digits === undefined)
      throw new ConfigError(
        /^[+-]?\d/.test(text)
          ? 'Trailing garbage in weight string'
          : 'Empty weight string empty or preceded by garbage',
      );
    const weight = percent ? Math.min(MAX_WEIGHT, Math.floor((initial * Number(digits)) / 100)) : Number(digits);
    if (percent && Number(digits) < 0) throw new ConfigError('Relative weight must be positive.');
    if (weight < 0 || weight > MAX_WEIGHT)
      throw new ConfigError('Absolute weight can only be between 0 and 256 inclusive.');
    if (weight !== 0 && weight !== initial && !isDynamic(backend.config.backend)) {
      throw new ConfigError("Backend is using a static LB algorithm and only accepts weights '0%' and '100%'.");
    }
    if (weight !== status.weight) this.update({ weight });
  }

  setMaxconn(text: string): void {
    if (/^\d+\D/.test(text)) throw new ConfigError('Trailing garbage in maxconn string');
    if (!/^\d{1,9}$/.test(text)) throw new ConfigError('maxconn string empty or preceded by garbage');
    const maxconn = Number(text);
    const { status, config } = this.server;
    if (maxconn !== status.maxconn) this.update({ maxconn, minconn: Math.min(config.options.minconn, maxconn) });
  }

  /** A step of `slowstart`. */
  onTimer(): void {
    if (this.server.status.state !== State.Starting) return;
    const slowStartProgress = (clock.now - this.history.changedAt) / this.server.config.options.slowstart;
    if (slowStartProgress < 1) this.update({ slowStartProgress });
    else this.update({ state: State.Running }, { level: 'notice', text: ' is UP', counts: true });
  }

  private get trackers(): Iterable<Monitor> {
    return this.supervisor.trackersOf(this.path);
  }

  private startingState(): Partial<ServerStatus> {
    const isSlow = this.server.config.options.slowstart > 0 && !this.supervisor.isQuiet;
    return isSlow ? { state: State.Starting, slowStartProgress: 0 } : { state: State.Running };
  }

  private warmUpLater(): void {
    const { slowstart } = this.server.config.options;
    const next = Math.min(clock.now + Math.max(100, slowstart / 20), this.history.changedAt + slowstart);
    (this.warmUpTimer ??= new Timer(this)).ensure(Math.ceil(next));
  }

  private leaveMaintenance(admin: number, flag: Admin): void {
    this.check?.reset();
    const tracked = this.supervisor.trackedBy(this)?.server.status.state;
    // A check that is not enabled yet counts too, because `init-state` may have said that it must pass first.
    const awaitsCheck = this.check ? this.check.health < this.check.rise : isHeldDown(this.line);
    const staysDown = tracked === State.Stopped || awaitsCheck || this.agent?.keepsServerDown;
    const state = staysDown
      ? { state: State.Stopped }
      : tracked === State.Stopping
        ? { state: tracked }
        : this.startingState();
    const standing = `${staysDown ? 'DOWN' : 'UP'}/${admin & Admin.Drain ? 'DRAIN' : 'READY'}`;
    const text =
      flag === Admin.Unresolved
        ? ` ('${this.hostName}') is ${standing} (resolves again)`
        : ` is ${standing} (leaving ${flag === Admin.ForcedMaintenance ? 'forced ' : ''}maintenance)`;
    this.update({ admin, ...state }, { level: 'notice', text, counts: false });
    this.shutBackupStreams();
    this.check?.schedule(Math.random());
  }

  private shutOwnStreams(): void {
    if (this.server.config.check.shutsSessionsWhenDown) this.supervisor.publisher.shutStreams(this.server, 'D');
  }

  private shutBackupStreams(): void {
    const { config, usable, backend } = this.server;
    if (!config.check.shutsBackupsWhenUp || config.options.backup || !usable) return;
    for (const other of backend.servers)
      if (other.config.options.backup) this.supervisor.publisher.shutStreams(other, 'U');
  }

  private announce({ level, text, counts }: Message, impact: Promise<AffectedStreams>): void {
    if (this.supervisor.isQuiet) return;
    const { backend, config, isUp } = this.server;
    const { activeCount, backupCount } = backend.farm;
    const head = `${config.options.backup ? 'Backup ' : ''}Server ${this.path}${text}.`;
    const farm = `${activeCount} active and ${backupCount} backup servers ${isUp ? 'online' : 'left'}.`;
    const backups = activeCount === 0 && backupCount > 0 ? ' Running on backup.' : '';
    const whole = impact.then(({ active, requeued, queued }) =>
      isUp
        ? `${head} ${farm}${backups} ${requeued} sessions requeued, ${queued} total in queue.`
        : `${head} ${farm}${backups} ${active} sessions active, ${requeued} requeued, ${queued} remaining in queue.`,
    );
    this.supervisor.publisher.say(backend.config, level, counts ? whole : head, level);
  }
}
