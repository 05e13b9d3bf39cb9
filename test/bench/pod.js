// `fairlead run` on a folder of manifests, with the controller and the proxy on one core.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePorts, portFlags, writeManifests } from '../support/controller.js';
import { eventually, request, tempDir } from '../support/index.js';
import { FAIRLEAD } from '../support/programs.js';
import { PROXY_CORE, startPinned } from './rig.js';

const CHANGES_IN_A_ROUND = 6;
const PAUSE = 150;

/** `change` replaces the objects of one small file. */
export async function startPod(objects) {
  const folder = join(tempDir(), 'manifests');
  mkdirSync(folder);
  writeManifests(join(folder, 'all.json'), objects);
  const ports = await freePorts();
  const flags = ['--manifests', folder, '--workers=1', '--bind-address=127.0.0.1', ...portFlags(ports)];
  const pod = startPinned(PROXY_CORE, process.execPath, [FAIRLEAD, 'run', ...flags]);
  await eventually(async () => (await request(ports.health, '/readyz')).status === 200, { timeout: 150_000 }).catch(
    (error) => {
      throw new Error(`fairlead did not start:\n${pod.errors()}`, { cause: error });
    },
  );
  return { ...pod, ports, change: (...changed) => writeManifests(join(folder, 'change.json'), changed) };
}

export const statusOf = async (port, host, path = '/1k') => (await request(port, { path, headers: { host } })).status;

let hosts = 0;

/** The milliseconds from writing a route for a new host to its first 200, several times over. */
export async function timesUntilLive(pod, port, routeFor) {
  const times = [];
  while (times.length < CHANGES_IN_A_ROUND) {
    await sleep(PAUSE);
    const host = `new-${++hosts}.example.test`;
    const start = performance.now();
    pod.change(routeFor(host));
    await eventually(async () => (await statusOf(port, host)) === 200, { interval: 1, timeout: 60_000 });
    times.push(performance.now() - start);
  }
  return times;
}
