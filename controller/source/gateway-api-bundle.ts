import { type Api, hasStatus } from './api.ts';
import { type ApiKind, GATEWAY_GROUP, RESOURCES } from './resources.ts';
import type { GatewayApiBundle, Metadata } from './store.ts';

/** A CRD's schema can have a megabyte. */
const ONLY_METADATA = 'application/json;as=PartialObjectMetadata;g=meta.k8s.io;v=v1,application/json';

/** Asks each CRD which release of Gateway API it is from. */
export async function readBundle(api: Api, kinds: ApiKind[], signal: AbortSignal): Promise<GatewayApiBundle> {
  const metadata = { namespace: '', name: GATEWAY_GROUP };
  const releaseOf = async (kind: ApiKind) => {
    const path = `/apis/apiextensions.k8s.io/v1/customresourcedefinitions/${RESOURCES[kind].plural}.${GATEWAY_GROUP}`;
    const crd = await api.find<{ metadata: Metadata }>(path, { accept: ONLY_METADATA, signal });
    return [kind, crd?.metadata.annotations?.[`${GATEWAY_GROUP}/bundle-version`] ?? ''] as const;
  };
  try {
    return { metadata, releases: Object.fromEntries(await Promise.all(kinds.map(releaseOf))) };
  } catch (error) {
    if (hasStatus(error, 403)) return { metadata, releases: undefined };
    throw error;
  }
}
