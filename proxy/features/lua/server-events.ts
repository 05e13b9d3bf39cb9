import type { MasterRuntime } from '../../core/master-runtime.ts';
import type { WorkerLink } from '../../core/process/channel.ts';
import type { Check } from '../backends/checks/check.ts';
import { describeStatus, Grade, gradeOf, hasCode } from '../backends/checks/result.ts';
import type { ServerObserver } from '../backends/observer.ts';
import type { Server } from '../backends/server.ts';
import { Admin, type ServerStatus, State } from '../backends/status.ts';
import type { AffectedStreams } from '../backends/topics.ts';
import { type EventData, SERVER_EVENT } from './topics.ts';

const STATE_NAMES = ['STOPPED', 'STARTING', 'RUNNING', 'STOPPING'];
const ADMIN_NAMES = [
  ['MAINT', Admin.Maintenance],
  ['FMAINT', Admin.ForcedMaintenance],
  ['IMAINT', Admin.InheritedMaintenance],
  ['RMAINT', Admin.Unresolved],
  ['CMAINT', Admin.ConfiguredMaintenance],
  ['DRAIN', Admin.Drain],
  ['FDRAIN', Admin.ForcedDrain],
  ['IDRAIN', Admin.InheritedDrain],
] as const;

const adminNames = (bits: number): EventData =>
  Object.fromEntries(ADMIN_NAMES.map(([name, bit]) => [name, (bits & bit) !== 0]));

function describeCheck({ last: { status, code = 0 }, kind, duration, health, rise, fall }: Check): EventData {
  const grade = gradeOf(status);
  return {
    result: grade === Grade.Failed ? 'FAILED' : grade === Grade.Passed ? 'PASSED' : 'CONDPASS',
    agent: kind === 'Agent',
    duration,
    reason: { short: status, desc: describeStatus(status), code: hasCode(status) ? code : undefined },
    health: { cur: health, rise, fall },
  };
}

/** In the master: tells the workers whose scripts have subscribed what happens to servers. */
export class ServerEvents implements ServerObserver {
  private readonly runtime: MasterRuntime;
  private readonly wanted = new Map<WorkerLink, Set<string>>();
  /** The check whose result is being acted on. */
  private cause: Check | null = null;
  private sent: Promise<unknown> = Promise.resolve();

  constructor(runtime: MasterRuntime) {
    this.runtime = runtime;
  }

  subscribe(worker: WorkerLink, types: readonly string[]): void {
    this.wanted.set(worker, new Set([...(this.wanted.get(worker) ?? []), ...types]));
  }

  forget(worker: WorkerLink): void {
    this.wanted.delete(worker);
  }

  added(server: Server): void {
    this.send('SERVER_ADD', server);
  }

  removed(server: Server): void {
    this.send('SERVER_DEL', server);
  }

  checked(check: Check): void {
    this.cause = check;
    queueMicrotask(() => (this.cause = null));
    this.send('SERVER_CHECK', check.monitor.server, { check: describeCheck(check) });
  }

  changed(server: Server, old: ServerStatus, message: string, impact: Promise<AffectedStreams>): void {
    const { state, admin } = server.status;
    const isAdmin = admin !== old.admin;
    const withImpact = (name: string, data: EventData): Promise<EventData> =>
      impact.then(({ requeued }) => ({ [name]: { ...data, requeued } }));
    if (isAdmin) {
      const data = { cause: '', old_admin: adminNames(old.admin), new_admin: adminNames(admin) };
      this.send('SERVER_ADMIN', server, withImpact('admin', data));
    }
    if (state === old.state) return;
    if (state === State.Stopped || old.state === State.Stopped)
      this.send(server.isUp ? 'SERVER_UP' : 'SERVER_DOWN', server);
    const check = !isAdmin && this.cause?.monitor.server === server ? this.cause : null;
    const data = {
      admin: isAdmin,
      check: check ? describeCheck(check) : undefined,
      cause: check ? '' : (/, (changed from .*)$/.exec(message)?.[1] ?? ''),
      old_state: STATE_NAMES[old.state],
      new_state: STATE_NAMES[state],
    };
    this.send('SERVER_STATE', server, withImpact('state', data));
  }

  /** Events keep their order, though some wait for the workers' counts. */
  private send(type: string, { name, id, backend }: Server, more: EventData | Promise<EventData> = {}): void {
    const about = {
      name,
      puid: id,
      rid: 0,
      proxy_name: backend.name,
      proxy_uuid: this.runtime.config.idOf(backend.config),
    };
    this.sent = Promise.all([more, this.sent]).then(([data]) => {
      const event = { type, backend: backend.name, server: name, data: { ...about, ...data } };
      for (const [worker, types] of this.wanted) if (types.has(type)) worker.send(SERVER_EVENT, event);
    });
  }
}
