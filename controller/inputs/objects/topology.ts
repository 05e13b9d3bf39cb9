import type { V1Endpoint } from '@kubernetes/client-node';
import type { Endpoint } from '../../model/servers.ts';
import type { Location } from '../../plan.ts';

type Place = Pick<V1Endpoint, 'hints' | 'zone' | 'nodeName'>;

export interface Placement {
  endpoint: Endpoint;
  place: Place | undefined;
}

/** The nodes or zones whose traffic an endpoint should get. */
type Audience = (place: Place) => (string | undefined)[];

/**
 * Kubernetes turns `trafficDistribution` and `topology-mode` into hints. It does so only in the slices that it writes
 * itself, so for others `trafficDistribution` is applied to where their endpoints are.
 */
function audiences(hinted: boolean, distribution = ''): Record<keyof Location, Audience> {
  if (hinted) {
    return {
      node: ({ hints }) => hints?.forNodes?.map(({ name }) => name) ?? [],
      zone: ({ hints }) => hints?.forZones?.map(({ name }) => name) ?? [],
    };
  }
  return {
    node: ({ nodeName }) => (distribution === 'PreferSameNode' ? [nodeName] : []),
    zone: ({ zone }) => (/^Prefer(Close|SameZone|SameNode)$/.test(distribution) ? [zone] : []),
  };
}

/**
 * Prefers the endpoints for this node, or else those for this zone. As in kube-proxy, that holds only if every ready
 * endpoint says whom it is for, and at least one is for us.
 */
export function preferNear(all: Placement[], here: Location | undefined, distribution: string | undefined): Endpoint[] {
  const ready = all.filter(({ endpoint }) => !endpoint.terminating);
  const audienceOf = audiences(
    ready.some(({ place }) => place?.hints),
    distribution,
  );
  for (const level of ['node', 'zone'] as const) {
    const own = here?.[level];
    if (!own) continue;
    const audience = ({ place = {} }: Placement) => audienceOf[level](place);
    if (!ready.every((one) => audience(one).some(Boolean)) || !ready.some((one) => audience(one).includes(own)))
      continue;
    return all.map((one) => (audience(one).includes(own) ? one.endpoint : { ...one.endpoint, distant: true }));
  }
  return all.map(({ endpoint }) => endpoint);
}
