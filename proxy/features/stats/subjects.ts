import type { ProxyConfig } from '../../config/proxy.ts';
import { idOfListener } from '../../core/listener-id.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import { formatAddress } from '../../io/address.ts';
import { type BackendReport, reportBackends, type ServerReport } from '../backends/report.ts';
import { keyOf, type Kind, Slot } from './slots.ts';

/** What one line of the statistics is about. */
export interface Subject {
  kind: Exclude<Kind, 'process'>;
  proxy: ProxyConfig;
  proxyId: number;
  /** `FRONTEND`, `BACKEND`, or the name of a server or listener. */
  name: string;
  id: number;
  status: string;
  slots: readonly number[];
  /** The limit on concurrent sessions. `rateLimit` limits new sessions a second. */
  limit: number | null;
  rateLimit: number;
  address: string | null;
  /** Of a listener: `tcpv4`. */
  protocol: string | null;
  backend: BackendReport | null;
  server: ServerReport | null;
}

/** Backends are asked about in groups of this many, so that neither a worker nor the master is held up for long. */
const GROUP_SIZE = 100;

/** The lines for these proxies, in the order of `show stat`. */
export async function gatherSubjects(master: MasterRuntime, proxies: readonly ProxyConfig[]): Promise<Subject[]> {
  await master.stats.collect();
  const subjects: Subject[] = [];
  for (let start = 0; start < proxies.length; start += GROUP_SIZE) {
    // The config is read again, because a reload may have happened while the workers were answering.
    const { frontends, backends } = master.config;
    const group = proxies
      .slice(start, start + GROUP_SIZE)
      .flatMap(({ name, isBackend }) => (isBackend ? backends : frontends).get(name) ?? [])
      .filter(({ disabled }) => !disabled);
    const reports = await reportBackends(master, group);
    for (const proxy of group) {
      if (proxy.isFrontend) subjects.push(...frontendSubjects(master, proxy));
      const report = proxy.isBackend ? reports.get(proxy.name) : undefined;
      if (report) for (const subject of backendSubjects(master, report)) subjects.push(subject);
    }
  }
  return subjects;
}

function createSubject(master: MasterRuntime, kind: Subject['kind'], proxy: ProxyConfig, member?: string): Subject {
  return {
    kind,
    proxy,
    proxyId: master.config.idOf(proxy),
    name: member ?? kind.toUpperCase(),
    id: 0,
    status: '',
    slots: master.stats.totals.read(keyOf(kind, proxy.name, member)),
    limit: null,
    rateLimit: 0,
    address: null,
    protocol: null,
    backend: null,
    server: null,
  };
}

function frontendSubjects(master: MasterRuntime, proxy: ProxyConfig): Subject[] {
  const state = master.process.frontendState(proxy.name);
  const { maxconn, sessionRate } = master.backends.limits.of(proxy);
  const frontend = createSubject(master, 'frontend', proxy);
  frontend.status = state === 'stopped' || master.process.stopping ? 'STOP' : state.toUpperCase();
  frontend.limit = maxconn;
  frontend.rateLimit = sessionRate;
  const subjects = [frontend];
  for (const bind of proxy.stats.socketStats ? proxy.binds : []) {
    for (const address of bind.addresses) {
      const listener = createSubject(master, 'listener', proxy, formatAddress(address));
      const full = bind.maxconn > 0 && listener.slots[Slot.Current]! >= bind.maxconn;
      listener.address = address.kind === 'inet' ? listener.name : 'unix';
      listener.protocol =
        address.kind === 'inet'
          ? `${proxy.mode === 'x-udp' ? 'udp' : 'tcp'}v${address.host.includes(':') ? 6 : 4}`
          : 'unix_stream';
      listener.id = idOfListener(proxy, bind, listener.name);
      listener.name = bind.name || `sock-${listener.id}`;
      listener.status = full ? 'FULL' : 'OPEN';
      listener.limit = bind.maxconn;
      subjects.push(listener);
    }
  }
  return subjects;
}

function backendSubjects(master: MasterRuntime, report: BackendReport): Subject[] {
  const subjects = report.servers.map((server) => {
    const subject = createSubject(master, 'server', report.proxy, server.name);
    subject.id = server.id;
    subject.status = server.status;
    subject.limit = server.maxconn || null;
    subject.address = server.address;
    subject.server = server;
    return subject;
  });
  const backend = createSubject(master, 'backend', report.proxy);
  backend.status = report.status;
  backend.limit = report.fullconn;
  backend.backend = report;
  return [...subjects, backend];
}

/** For the options `up` and `no-maint`. */
export function withoutHidden(subjects: Subject[], hidesDown: boolean, hidesMaintenance: boolean): Subject[] {
  const hidden = hidesDown ? ['MAINT', 'DOWN'] : hidesMaintenance ? ['MAINT'] : null;
  return hidden ? subjects.filter(({ server }) => !server || !hidden.includes(server.state)) : subjects;
}
