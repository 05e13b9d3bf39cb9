import { spawnSync } from 'node:child_process';
import { findProgram } from '../../support/programs.js';

/** Every address of 198.18.0.0/15 reaches a local listener. The API server refuses loopback addresses as endpoints. */
const NETWORK = 'ip link set lo up && ip addr add 198.18.0.1/15 dev lo && exec "$@"';

export const CLUSTER_PROGRAMS = ['etcd', 'kube-apiserver', 'kube-controller-manager', 'kubectl', 'helm'];

export const isIsolated = 'FAIRLEAD_ISOLATED' in process.env;

/** The path of one of the cluster's programs. */
export function tool(name) {
  if (!isIsolated) throw new Error('start the cluster tests with `npm run test:cluster`');
  const path = findProgram(name);
  if (!path) throw new Error(`${name} is not on the PATH`);
  return path;
}

/**
 * Runs Node with a network and mounts of its own, which needs no root. Gives its exit status. With `ownProcesses`,
 * whatever it has started ends with it.
 */
export function runIsolated(args, { ownProcesses = false } = {}) {
  for (const name of ['unshare', 'ip']) {
    if (!findProgram(name)) throw new Error(`the cluster tests need Linux and ${name} (util-linux, iproute2)`);
  }
  const env = {
    ...process.env,
    PATH: `${process.env.PATH}:/usr/sbin:/sbin`,
    FAIRLEAD_ISOLATED: '1',
  };
  for (const name of Object.keys(env)) if (/^(https?|all)_proxy$|^KUBE(CONFIG|RNETES_)/i.test(name)) delete env[name];
  const processes = ownProcesses ? ['--pid', '--kill-child', '--mount-proc'] : [];
  const command = ['-rnm', ...processes, 'sh', '-c', NETWORK, 'sh', process.execPath, ...args];
  return spawnSync('unshare', command, { stdio: 'inherit', env }).status ?? 1;
}

export function runOutside(args) {
  return spawnSync(process.execPath, args, { stdio: 'inherit' }).status ?? 1;
}
