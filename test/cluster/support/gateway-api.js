import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The Go module that pins the version of Gateway API, and imports its conformance suite. */
export const GO_MODULE = fileURLToPath(new URL('../../conformance/gateway', import.meta.url));

/** The files of one channel's CRDs. The first call downloads them, so it must come before the network is cut off. */
export function gatewayCrds(channel = 'experimental') {
  const answer = execFileSync('go', ['mod', 'download', '-json', 'sigs.k8s.io/gateway-api'], { cwd: GO_MODULE });
  const folder = join(JSON.parse(answer.toString()).Dir, 'config/crd', channel);
  return readdirSync(folder).flatMap((name) => (name.startsWith('gateway.') ? join(folder, name) : []));
}

export async function installCrds(cluster, files) {
  await cluster.run('kubectl', ['apply', '--server-side', ...files.map((file) => `--filename=${file}`)]);
  await cluster.run('kubectl', ['wait', '--for=condition=Established', '--timeout=2m', 'crd', '--all']);
}
