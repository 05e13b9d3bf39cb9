import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The Go module that pins the version of Gateway API, and imports its conformance suite. */
export const GO_MODULE = fileURLToPath(new URL('../../conformance/gateway', import.meta.url));

/** The folder of one channel's CRDs. The first call downloads them, so it must come before the network is cut off. */
export function gatewayCrds(channel = 'experimental') {
  const answer = execFileSync('go', ['mod', 'download', '-json', 'sigs.k8s.io/gateway-api'], { cwd: GO_MODULE });
  return join(JSON.parse(answer.toString()).Dir, 'config/crd', channel);
}

export async function installCrds(cluster, folder) {
  await cluster.run('kubectl', ['apply', '--server-side', '--filename', folder]);
  await cluster.run('kubectl', ['wait', '--for=condition=Established', '--timeout=2m', 'crd', '--all']);
}
