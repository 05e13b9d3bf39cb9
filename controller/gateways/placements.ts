import type { Logger } from 'pino';
import { byAge } from '../inputs/objects/age.ts';
import { nameOf } from '../model/names.ts';
import type { Plan, PlanOptions } from '../plan.ts';
import type { Store } from '../source/store.ts';
import { canonical } from './address-range.ts';
import { type Assignments, type Demand, type Port, portKey, type Scheme } from './scheme.ts';
import { failedBind, UnbindablePorts } from './unbindable-ports.ts';

/** Where assignments are kept. */
export interface AssignmentRecord {
  readonly current: Assignments;
  /** Asks for a change. The promise settles once that has been tried. */
  propose(next: Assignments): Promise<unknown> | undefined;
}

export class LocalRecord implements AssignmentRecord {
  current: Assignments = {};

  propose(next: Assignments): undefined {
    this.current = next;
  }
}

export interface PlacementOptions {
  plan: PlanOptions;
  scheme: Scheme;
  record: AssignmentRecord;
  /** Reads what the scheme and the record need from a cluster. It is called when the first Gateway of ours is seen. */
  prepare?: () => Promise<unknown>;
}

const isWildcard = (address: string | undefined) => address === undefined || address === '0.0.0.0' || address === '::';

/** Keeps a `GatewayPlacement` in the store for each Gateway that the plan has. */
export class Placements {
  private readonly unbindable = new UnbindablePorts(() => void this.refresh());
  private plan: Pick<Plan, 'gateways' | 'portClaims'> | undefined;
  private preparing: Promise<unknown> | undefined;
  private prepared: boolean;

  constructor(
    private readonly store: Store,
    private readonly options: PlacementOptions,
    private readonly log: Logger,
  ) {
    this.prepared = !options.prepare;
  }

  /** A promise means that placements are about to change: the plan that asked for them must not be applied. */
  want({ gateways, portClaims }: Plan): Promise<unknown> | undefined {
    if (gateways === this.plan?.gateways && portClaims === this.plan.portClaims) return undefined;
    if (!this.prepared) {
      if (gateways.length === 0) return undefined;
      return (this.preparing ??= this.options.prepare?.().then(() => (this.prepared = true)));
    }
    this.plan = { gateways, portClaims };
    return this.refresh();
  }

  /** For whoever changes something that placements follow from. */
  refresh(): Promise<unknown> | undefined {
    if (!this.plan) return undefined;
    const { store } = this;
    const { scheme, record } = this.options;
    const demand: Demand = {
      gateways: this.plan.gateways.toSorted(byAge),
      claims: this.plan.portClaims,
      isClosed: (address, port) => this.isClosed(address ?? this.options.plan.bindAddress, port),
      exists: (name) => store.get('Gateway', ...(name.split('/') as [string, string])) !== undefined,
    };
    const writing = record.propose(scheme.assign(demand, record.current));
    const placed = new Set<string>();
    for (const needs of demand.gateways) {
      const { namespace, name } = needs.gateway;
      const place = scheme.place(needs, record.current, demand);
      if (!place) continue;
      store.set('GatewayPlacement', { metadata: { namespace, name }, ...place });
      placed.add(nameOf(needs.gateway));
    }
    for (const { metadata } of store.list('GatewayPlacement')) {
      if (!placed.has(nameOf(metadata))) store.delete({ kind: 'GatewayPlacement', ...metadata });
    }
    return writing;
  }

  /** Takes from their Gateways the ports that the proxy's alerts say it cannot bind. False if they name none. */
  giveUpPorts(alerts: readonly string[]): boolean {
    let found = false;
    for (const alert of alerts) {
      const failed = failedBind(alert);
      if (!failed) continue;
      const port: Port = { protocol: failed.udp ? 'UDP' : 'TCP', port: failed.port };
      for (const { metadata, bindAddress, ports } of this.store.list('GatewayPlacement')) {
        const address = bindAddress ?? this.options.plan.bindAddress;
        if (!isWildcard(address) && canonical(address ?? '') !== failed.address) continue;
        const [key] =
          Object.entries(ports).find(([own, at]) => own.startsWith(port.protocol) && at === port.port) ?? [];
        if (!key || this.unbindable.has(address, port)) continue;
        this.log.error(
          { object: `Gateway/${nameOf(metadata)}` },
          `port ${key} is left out until it can be bound: ${alert}`,
        );
        const isWanted = () => this.plan?.gateways.some(({ ports: all }) => all.map(portKey).includes(key)) ?? false;
        void this.unbindable.add(address, port, isWanted);
        found = true;
      }
    }
    if (found) void this.refresh();
    return found;
  }

  private isClosed(address: string | undefined, port: Port): boolean {
    if (this.unbindable.has(address, port)) return true;
    const { bindAddress, healthAddress, httpPort, httpsPort, statsPort, healthPort, admissionPort, peers, http3 } =
      this.options.plan;
    const overlaps = (own: string | undefined) => isWildcard(own) || isWildcard(address) || own === address;
    if (port.protocol === 'UDP') return http3 === true && port.port === httpsPort && overlaps(bindAddress);
    if (port.port === healthPort) return overlaps(healthAddress ?? bindAddress);
    return [httpPort, httpsPort, statsPort, admissionPort, peers?.port].includes(port.port) && overlaps(bindAddress);
  }
}
