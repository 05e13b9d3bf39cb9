import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Logger } from 'pino';
import { Account } from '../acme/account.ts';
import { Issuer } from '../acme/issuer.ts';
import { GATEWAY_CONTROLLER, type Change, type Plan } from '../plan.ts';
import { EventWriter } from '../report/events.ts';
import { GatewayStatusWriter } from '../report/gateway-status.ts';
import { Election } from '../report/leader.ts';
import type { Metrics } from '../report/metrics.ts';
import { NodeAddresses } from '../report/node-addresses.ts';
import { StatusWriter } from '../report/status.ts';
import type { WriteQueueOptions } from '../report/write-queue.ts';
import type { ClusterSource } from '../source/cluster.ts';
import type { ObjectReader } from '../source/store.ts';
import type { ServingFlags } from './flags.ts';
import { gatewayUpkeep, type GatewayUpkeep } from './placements.ts';

/** What a controller writes back to its cluster. All of it is the leader's work. */
export class ClusterDuties {
  /** The controller's own. */
  readonly namespace: string;
  readonly election: Election;
  readonly events: EventWriter;
  readonly account: Account | undefined;
  readonly gateways: GatewayUpkeep | undefined;
  private readonly gatewayStatus: GatewayStatusWriter;
  private readonly status: StatusWriter;
  private readonly nodes: NodeAddresses | undefined;
  private readonly issuer: Issuer | undefined;
  private started = false;

  constructor(flags: ServingFlags, source: ClusterSource, objects: ObjectReader, metrics: Metrics, log: Logger) {
    const { api } = source;
    const { POD_NAME, POD_NAMESPACE, FAIRLEAD_ACME_EAB_KID: kid, FAIRLEAD_ACME_EAB_HMAC_KEY: hmacKey } = process.env;
    const namespace = POD_NAMESPACE || api.namespace;
    this.namespace = namespace;
    const identity = POD_NAME || `${hostname()}_${randomBytes(4).toString('hex')}`;
    const name = flags.electionId ?? `${flags.ingressClass[0]}-leader`;
    this.election = new Election(api, { namespace, name, identity, leaseSeconds: flags.leaseDuration }, log);

    const isLeader = (): boolean => this.election.leading;
    const queueOf = (kind: string): Omit<WriteQueueOptions, 'write'> => ({
      isLeader,
      onFailure: (error, first) => {
        metrics.apiFailures.inc({ kind });
        if (first) log.warn({ kind }, `cannot write, and will try again: ${error.message}`);
      },
    });
    if (flags.publishNodesOf && flags.ingressStatus) {
      const onChange = (): void => this.status.checkAddresses();
      const options = { namespace, selector: flags.publishNodesOf, prefer: flags.nodeAddress, isLeader, onChange };
      this.nodes = new NodeAddresses(source, options, log);
    }
    const published = flags.ingressStatus
      ? { service: flags.publishService, addresses: flags.publishAddress ?? [], nodes: this.nodes }
      : { addresses: [] };
    const classes = { served: flags.ingressClass, claimed: flags.statusClass ?? [] };
    this.status = new StatusWriter(api, objects, published, classes, queueOf('Status'));
    this.events = new EventWriter(api, objects, identity, queueOf('Event'));
    source.onStatus = (ref, status) => this.status.observe(ref, status);
    const controller = flags.gatewayControllerName ?? GATEWAY_CONTROLLER;
    this.gatewayStatus = new GatewayStatusWriter(api, controller, queueOf('Status'));
    source.onGatewayObject = (ref, object) => this.gatewayStatus.observe(ref, object);
    this.gateways = gatewayUpkeep(flags, source, objects, queueOf);
    source.onFailure = (kind) => metrics.apiFailures.inc({ kind });

    if (!flags.acmeDirectory) return;
    this.account = new Account(
      api,
      flags.acmeAccountSecret ?? { namespace, name: `${flags.ingressClass[0]}-acme-account` },
    );
    const external = kid && hmacKey ? { kid, hmacKey } : undefined;
    this.issuer = new Issuer({
      api,
      objects,
      log,
      metrics,
      isLeader,
      account: this.account,
      authority: { directory: flags.acmeDirectory, email: flags.acmeEmail, external },
      announce: (notice) => this.events.announce(notice),
    });
  }

  /** A replica stands for election only once it serves, so that a leader always has something true to say. */
  onLive(plan: Plan, changes: readonly Change[]): void {
    this.status.update(plan, changes);
    this.gatewayStatus.update(plan, changes);
    this.gateways?.services.onLive(plan.gateways, changes);
    this.issuer?.update(plan);
    if (this.started) return;
    this.started = true;
    this.election.start(() => {
      this.nodes?.onElected();
      this.status.checkAddresses();
      this.status.checkAll();
      void this.gateways?.record.check();
      this.gateways?.services.checkAll();
      this.gatewayStatus.checkAll();
      this.events.checkAll();
    });
  }
}
