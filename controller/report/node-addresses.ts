import type { V1Node, V1Pod } from '@kubernetes/client-node';
import type { Logger } from 'pino';
import type { ClusterSource } from '../source/cluster.ts';
import type { Listed } from '../source/list-watch.ts';
import { resourcePath } from '../source/resources.ts';

/** Nodes are read by name, since a watch would bring every heartbeat of the cluster. Their addresses seldom change. */
const REFRESH_MS = 60_000;

export interface NodeAddressOptions {
  namespace: string;
  /** The labels of the proxy's pods. */
  selector: string;
  prefer: 'external' | 'internal';
  isLeader: () => boolean;
  onChange: () => void;
}

/** The addresses of the nodes on which a pod of ours is ready, for clusters without a load balancer. */
export class NodeAddresses {
  current: string[] = [];
  private readonly source: ClusterSource;
  private readonly options: NodeAddressOptions;
  private readonly log: Logger;
  private readonly nodeOfPod = new Map<string, string>();
  private readonly known = new Map<string, { addresses: string[]; at: number }>();
  private work = Promise.resolve();
  private following = false;
  private listed = false;

  constructor(source: ClusterSource, options: NodeAddressOptions, log: Logger) {
    this.source = source;
    this.options = options;
    this.log = log;
  }

  /** Only a leader needs them, so nothing is read until this replica is one. */
  onElected(): void {
    this.current = [];
    if (this.following) return this.refresh();
    this.following = true;
    const keyOf = ({ metadata }: Listed): string => `${metadata.namespace}/${metadata.name}`;
    const place = (pod: Listed, node: string | undefined): void => {
      if (node) this.nodeOfPod.set(keyOf(pod), node);
      else this.nodeOfPod.delete(keyOf(pod));
      this.refresh();
    };
    this.source.follow({
      resource: 'Pod',
      namespace: this.options.namespace,
      labelSelector: this.options.selector,
      onObject: (pod) => place(pod, readyOn(pod as V1Pod)),
      onDelete: (pod) => place(pod, undefined),
      onListed: (keys) => {
        for (const key of this.nodeOfPod.keys()) if (!keys.has(key)) this.nodeOfPod.delete(key);
        this.listed = true;
        this.refresh();
      },
    });
    setInterval(() => this.refresh(), REFRESH_MS / 6).unref();
  }

  private refresh(): void {
    if (!this.listed || !this.options.isLeader()) return;
    this.work = this.work
      .then(() => this.read())
      .catch((error: Error) => this.log.warn(`cannot read a node's address, and will try again: ${error.message}`));
  }

  private async read(): Promise<void> {
    const nodes = new Set(this.nodeOfPod.values());
    for (const [name, { at }] of this.known) if (performance.now() - at > REFRESH_MS) this.known.delete(name);
    for (const name of nodes) {
      if (this.known.has(name)) continue;
      const node = await this.source.api.find<V1Node>(resourcePath('Node', '', name));
      this.known.set(name, { addresses: addressesOf(node, this.options.prefer), at: performance.now() });
    }
    this.current = [...nodes].flatMap((name) => this.known.get(name)?.addresses ?? []);
    this.options.onChange();
  }
}

function readyOn({ metadata, spec, status }: V1Pod): string | undefined {
  const ready = status?.conditions?.some((condition) => condition.type === 'Ready' && condition.status === 'True');
  return ready && !metadata?.deletionTimestamp ? spec?.nodeName : undefined;
}

function addressesOf(node: V1Node | undefined, prefer: NodeAddressOptions['prefer']): string[] {
  const ofType = (wanted: string): string[] =>
    (node?.status?.addresses ?? []).flatMap(({ type, address }) => (type === wanted && address ? address : []));
  const external = prefer === 'external' ? ofType('ExternalIP') : [];
  return external.length > 0 ? external : ofType('InternalIP');
}
