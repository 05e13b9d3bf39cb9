import type { V1ObjectMeta } from '@kubernetes/client-node';
import { nameOf } from '../model/names.ts';
import type { Change, GatewayNeeds } from '../plan.ts';
import { serviceAddresses } from '../report/addresses.ts';
import { WriteQueue, type WriteQueueOptions } from '../report/write-queue.ts';
import type { Reference } from '../settings/values.ts';
import { hasStatus } from '../source/api.ts';
import type { ClusterSource } from '../source/cluster.ts';
import type { Collection, Listed } from '../source/list-watch.ts';
import { resourcePath } from '../source/resources.ts';
import type { GatewayPlacement, ObjectReader, ObjectsByKind } from '../source/store.ts';
import { canonical } from './address-range.ts';
import { askedAddress, type Place } from './scheme.ts';
import {
  contains,
  CONTROLLER_LABEL,
  digest,
  type Endpoints,
  type Generated,
  SERVICE_NAME_LABEL,
  serviceName,
  serviceObjects,
} from './service-objects.ts';
import type { ServiceTemplate } from './service-template.ts';
import { statusAddresses } from './shared-address.ts';

type Service = ObjectsByKind['Service'];
type Slice = ObjectsByKind['EndpointSlice'];

export interface ServiceOptions {
  controller: string;
  template: ServiceTemplate;
  /** Its endpoints are the replicas. Undefined where every Gateway has an address of its own. */
  podsService: Reference | undefined;
}

/** The address that a Gateway has through its Service. */
export function addressesThrough(
  service: Service | undefined,
  needs: GatewayNeeds,
): Pick<Place, 'addresses' | 'fault'> {
  const found = serviceAddresses(service).sort();
  const { address } = askedAddress(needs);
  if (!address || found.length === 0 || found.some((each) => canonical(each) === address))
    return { addresses: statusAddresses(found) };
  const message = `The Gateway's Service has ${found.join(', ')}, and not ${address}.`;
  return { addresses: [], fault: { reason: 'AddressNotUsable', message } };
}

/** The `namespace/name` of the Gateway that owns an object. */
function gatewayOf({ metadata }: Listed): string | undefined {
  const owner = (metadata as Pick<V1ObjectMeta, 'ownerReferences'>).ownerReferences?.find(
    ({ kind }) => kind === 'Gateway',
  );
  return owner && nameOf({ namespace: metadata.namespace, name: owner.name });
}

/** The leader keeps a Service for each Gateway, with EndpointSlices that lead to that Gateway's ports of the replicas. */
export class GatewayServices {
  /** The answer of `addressesOf` may have changed. */
  onChange: () => void = () => {};
  private readonly queue: WriteQueue;
  private readonly mark: string;
  private readonly existing = { Service: new Map<string, Listed>(), EndpointSlice: new Map<string, Listed>() };
  private readonly podSlices = new Map<string, Listed>();
  private readonly failures = new Map<string, string>();
  private gateways = new Map<string, GatewayNeeds>();
  private lastGateways: readonly GatewayNeeds[] = [];
  private listed = false;

  constructor(
    private readonly source: ClusterSource,
    private readonly objects: ObjectReader,
    private readonly options: ServiceOptions,
    queue: Omit<WriteQueueOptions, 'write'>,
  ) {
    this.mark = digest(options.controller);
    this.queue = new WriteQueue({ ...queue, write: (gateway) => this.write(gateway) });
  }

  /** Every replica reads them, so that a new leader knows the Gateways' addresses from the start. */
  async read(): Promise<void> {
    const labelSelector = `${CONTROLLER_LABEL}=${this.mark}`;
    const collections = this.source.scopes.flatMap((namespace) =>
      (['Service', 'EndpointSlice'] as const).map((resource) =>
        mirror({ resource, namespace, labelSelector }, this.existing[resource], (object) => {
          this.queue.add(gatewayOf(object) ?? '');
          if (resource === 'Service') this.onChange();
        }),
      ),
    );
    const { podsService } = this.options;
    if (podsService) {
      const { namespace, name } = podsService;
      const pods = { resource: 'EndpointSlice', namespace, labelSelector: `${SERVICE_NAME_LABEL}=${name}` } as const;
      collections.push(mirror(pods, this.podSlices, () => this.checkAll()));
    }
    await Promise.all(collections.map((collection) => this.source.read({ ...collection, startsFromCache: true })));
    this.listed = true;
    this.checkAll();
  }

  addressesOf(needs: GatewayNeeds): Pick<Place, 'addresses' | 'fault'> {
    const { namespace, name } = needs.gateway;
    const service = this.existing.Service.get(nameOf({ namespace, name: serviceName(name) }));
    const message = this.options.podsService
      ? this.failures.get(nameOf(needs.gateway))
      : 'The controller needs --gateway-pods-service, --publish-service or --gateway-addresses.';
    if (!service && message) return { addresses: [], fault: { reason: 'NoResources', message } };
    return addressesThrough(service as Service | undefined, needs);
  }

  onLive(gateways: readonly GatewayNeeds[], changes: readonly Change[]): void {
    if (gateways !== this.lastGateways) {
      this.lastGateways = gateways;
      this.gateways = new Map(gateways.map((needs) => [nameOf(needs.gateway), needs]));
      for (const gateway of this.failures.keys()) if (!this.gateways.has(gateway)) this.failures.delete(gateway);
      this.checkAll();
    }
    for (const change of changes) {
      if (change.kind === 'GatewayPlacement' || change.kind === 'Gateway') this.queue.add(nameOf(change));
    }
  }

  checkAll(): void {
    for (const gateway of this.gateways.keys()) this.queue.add(gateway);
    for (const objects of Object.values(this.existing)) {
      for (const object of objects.values()) this.queue.add(gatewayOf(object) ?? '');
    }
  }

  private write(gateway: string): Promise<unknown> | undefined {
    const [namespace = '', name] = gateway.split('/');
    // The garbage collector removes what a deleted Gateway owned. One that we cannot see may well exist.
    if (!this.listed || !name || !this.objects.get('Gateway', namespace, name)) return undefined;
    const needs = this.gateways.get(gateway);
    const placement = this.objects.get('GatewayPlacement', namespace, name);
    if (needs && !placement) return undefined;
    const wanted = needs && placement ? this.objectsFor(needs, placement) : [];
    const stale = wanted.filter(
      (object) =>
        !contains(this.existing[object.kind].get(nameOf(object.metadata)), {
          ...object,
          kind: undefined,
          apiVersion: undefined,
        }),
    );
    // A Gateway that is broken for a while keeps its Service, and with it the address of its load balancer.
    const kinds = this.isAnothers(namespace, name)
      ? (['EndpointSlice', 'Service'] as const)
      : (['EndpointSlice'] as const);
    const surplus = kinds.flatMap((kind) =>
      [...this.existing[kind].values()]
        .filter((object) => gatewayOf(object) === gateway)
        .filter(
          ({ metadata }) => !wanted.some((object) => object.kind === kind && object.metadata.name === metadata.name),
        )
        .map(({ metadata }) => resourcePath(kind, namespace, metadata.name)),
    );
    if (stale.length + surplus.length === 0) return undefined;
    return this.send(gateway, stale, surplus).then(
      () => this.failures.delete(gateway) && this.onChange(),
      (error: Error) => {
        this.failures.set(gateway, `The Gateway's Service cannot be made: ${error.message}`);
        this.onChange();
        throw error;
      },
    );
  }

  private objectsFor(needs: GatewayNeeds, placement: GatewayPlacement): Generated[] {
    if (!placement.bindAddress && !this.options.podsService) return [];
    const pods: Endpoints = new Map();
    for (const { addressType, endpoints } of this.podSlices.values() as Iterable<Slice>) {
      const own = (endpoints ?? []).map(({ addresses, conditions, nodeName, zone, targetRef }) => ({
        addresses,
        conditions,
        nodeName,
        zone,
        targetRef,
      }));
      pods.set(addressType, [...(pods.get(addressType) ?? []), ...own]);
    }
    for (const endpoints of pods.values()) endpoints.sort((a, b) => (a.addresses.join() < b.addresses.join() ? -1 : 1));
    return serviceObjects(needs, placement, pods, { mark: this.mark, template: this.options.template });
  }

  private isAnothers(namespace: string, name: string): boolean {
    const { gatewayClassName } = (this.objects.get('Gateway', namespace, name)?.spec ?? {}) as Record<string, string>;
    const spec = this.objects.get('GatewayClass', '', gatewayClassName ?? '')?.spec as
      | Record<string, string>
      | undefined;
    return spec !== undefined && spec.controllerName !== this.options.controller;
  }

  private async send(gateway: string, stale: readonly Generated[], surplus: readonly string[]): Promise<void> {
    const { api } = this.source;
    const pathOf = ({ kind, metadata }: Generated) => resourcePath(kind, metadata.namespace, metadata.name);
    // All are checked before any is written, because an EndpointSlice of ours would take another Service's traffic.
    for (const object of stale) {
      if (this.existing[object.kind].has(nameOf(object.metadata))) continue;
      const found = await api.find<Listed>(pathOf(object));
      if (found && gatewayOf(found) !== gateway)
        throw new Error(`${object.kind} ${nameOf(object.metadata)} is in the way; rename it or the Gateway`);
    }
    for (const body of stale) await api.call('PATCH', pathOf(body), { body, apply: true });
    for (const path of surplus) {
      await api
        .call('DELETE', path)
        .catch((error: unknown) => (hasStatus(error, 404) ? undefined : Promise.reject(error)));
    }
  }
}

/** Keeps a map by `namespace/name` equal to a collection. */
function mirror(
  selection: Pick<Collection, 'resource' | 'namespace' | 'labelSelector'>,
  objects: Map<string, Listed>,
  onChange: (object: Listed) => void,
): Collection {
  const onDelete = (object: Listed): void => {
    objects.delete(nameOf(object.metadata));
    onChange(object);
  };
  return {
    ...selection,
    isAbsent: (error) => hasStatus(error, 403),
    onDelete,
    onObject: (object) => {
      objects.set(nameOf(object.metadata), object);
      onChange(object);
    },
    onListed: (keys) => {
      for (const [key, object] of objects) {
        if (!keys.has(key) && [object.metadata.namespace, ''].includes(selection.namespace)) onDelete(object);
      }
    },
  };
}
