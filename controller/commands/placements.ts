import type { Logger } from 'pino';
import { ClusterRecord } from '../gateways/cluster-record.ts';
import { OwnAddresses } from '../gateways/own-addresses.ts';
import { LocalRecord, Placements } from '../gateways/placements.ts';
import { PodPorts } from '../gateways/pod-ports.ts';
import type { Scheme } from '../gateways/scheme.ts';
import { serviceName } from '../gateways/service-objects.ts';
import { addressesThrough, GatewayServices } from '../gateways/services.ts';
import { SharedAddress } from '../gateways/shared-address.ts';
import { GATEWAY_CONTROLLER, type PlanOptions } from '../plan.ts';
import type { WriteQueueOptions } from '../report/write-queue.ts';
import type { ClusterSource } from '../source/cluster.ts';
import type { ObjectReader, Store } from '../source/store.ts';
import type { CommonFlags, ServingFlags } from './flags.ts';

/** What the leader keeps in the cluster for Gateways. */
export interface GatewayUpkeep {
  record: ClusterRecord;
  services: GatewayServices;
}

type Writing = Omit<WriteQueueOptions, 'write'>;

function recordIn(source: ClusterSource, flags: CommonFlags, writing: Writing): ClusterRecord {
  const namespace = process.env.POD_NAMESPACE || source.api.namespace;
  const configMap = flags.gatewayConfigmap ?? { namespace, name: `${flags.ingressClass[0]}-gateways` };
  return new ClusterRecord(source, configMap, writing);
}

/** `inPods` is the scheme for a controller in a cluster. */
function schemeOf({ gatewayAddresses, publishAddress }: CommonFlags, plan: PlanOptions, inPods?: Scheme): Scheme {
  if (gatewayAddresses) return new OwnAddresses(gatewayAddresses);
  return inPods ?? new SharedAddress(publishAddress ?? [plan.bindAddress ?? '0.0.0.0']);
}

/** Undefined where all Gateways share the bind address, which needs nothing from the cluster. */
export function gatewayUpkeep(
  flags: ServingFlags,
  source: ClusterSource,
  objects: ObjectReader,
  writingOf: (kind: string) => Writing,
): GatewayUpkeep | undefined {
  if (flags.standalone && !flags.gatewayAddresses) return undefined;
  const options = {
    controller: flags.gatewayControllerName ?? GATEWAY_CONTROLLER,
    template: flags.gatewayServiceTemplate ?? {},
    podsService: flags.gatewayAddresses ? undefined : (flags.gatewayPodsService ?? flags.publishService),
  };
  return {
    record: recordIn(source, flags, writingOf('ConfigMap')),
    services: new GatewayServices(source, objects, options, writingOf('Service')),
  };
}

export function placementsToServe(
  flags: CommonFlags,
  plan: PlanOptions,
  store: Store,
  log: Logger,
  upkeep: GatewayUpkeep | undefined,
): Placements {
  if (!upkeep) return new Placements(store, { plan, scheme: schemeOf(flags, plan), record: new LocalRecord() }, log);
  const { record, services } = upkeep;
  const scheme = schemeOf(flags, plan, new PodPorts((needs) => services.addressesOf(needs)));
  const prepare = () => Promise.all([record.read(), services.read()]);
  const placements = new Placements(store, { plan, scheme, record, prepare }, log);
  record.onChange = services.onChange = () => void placements.refresh();
  return placements;
}

/** For the commands that only look. They start from what a cluster has given out, and add what its leader would. */
export function placementsToView(
  flags: CommonFlags,
  plan: PlanOptions,
  store: Store,
  log: Logger,
  cluster: ClusterSource | undefined,
): Placements {
  if (!cluster) return placementsToServe(flags, plan, store, log, undefined);
  const inPods = new PodPorts((needs) =>
    addressesThrough(store.get('Service', needs.gateway.namespace, serviceName(needs.gateway.name)), needs),
  );
  const record = new LocalRecord();
  const prepare = async (): Promise<void> => {
    const stored = recordIn(cluster, flags, { isLeader: () => false, onFailure: () => {} });
    await stored.read();
    record.current = stored.current;
  };
  return new Placements(store, { plan, scheme: schemeOf(flags, plan, inPods), record, prepare }, log);
}
