import type { Logger } from 'pino';
import { Api } from '../source/api.ts';
import { ClusterSource } from '../source/cluster.ts';
import { findCredentials } from '../source/credentials.ts';
import type { ManifestSource } from '../source/manifests/manifest-source.ts';
import type { Store } from '../source/store.ts';
import type { CommonFlags } from './flags.ts';

/** With `watchSeconds` the source follows changes. Without, it reads once. */
export async function openSource(
  flags: CommonFlags,
  store: Store,
  log: Logger,
  watchSeconds?: number,
): Promise<ClusterSource | ManifestSource> {
  if (flags.manifests) return openManifests(flags, store, log, watchSeconds !== undefined);
  return openCluster(flags, store, log, watchSeconds);
}

export async function openManifests(
  flags: CommonFlags,
  store: Store,
  log: Logger,
  following: boolean,
): Promise<ManifestSource> {
  const manifests = await import('../source/manifests/manifest-source.ts');
  return new manifests.ManifestSource(flags.manifests ?? [], store, log, following, flags.namespace);
}

export async function openCluster(
  flags: CommonFlags,
  store: Store,
  log: Logger,
  watchSeconds?: number,
): Promise<ClusterSource> {
  const named = [flags.configmap, flags.tcpServicesConfigmap, flags.udpServicesConfigmap, flags.defaultSslCertificate];
  return new ClusterSource(new Api(await findCredentials(flags.kubeconfig)), store, log, {
    following: watchSeconds !== undefined,
    watchSeconds: watchSeconds ?? 0,
    namespaces: flags.watchNamespace ?? [],
    namespaceSelector: flags.watchNamespaceSelector,
    ownNamespaces: named.flatMap((object) => object?.namespace ?? []),
    publishService: flags.publishService,
    peersService: flags.peersService,
  });
}
