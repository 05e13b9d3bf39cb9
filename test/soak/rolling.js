// Rolling updates during a soak, in the order in which Kubernetes makes them.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePorts, portFlags } from '../support/controller.js';
import { eventually, onCleanup, request } from '../support/index.js';
import { FAIRLEAD } from '../support/programs.js';
import { startCheckedOrigin } from './traffic.js';

/** A pod's `preStop` sleep, and a replica's `--shutdown-delay`. */
const GRACE_SECONDS = 5;
const TERMINATING = { ready: false, serving: true, terminating: true };

/** A Deployment of one pod. Whoever writes the manifests reads `endpoints`. */
export async function rollingPod(port) {
  const addressOf = (count) => `127.0.1.${(count % 200) + 1}`;
  let current = await startCheckedOrigin(port, addressOf(0));
  const deployment = { rolls: 0, endpoints: [{ address: addressOf(0) }] };
  deployment.roll = async () => {
    const [old, address] = [current, addressOf(deployment.rolls + 1)];
    current = await startCheckedOrigin(port, address);
    deployment.endpoints = [{ address }, { address: addressOf(deployment.rolls++), conditions: TERMINATING }];
    await sleep(GRACE_SECONDS * 1000);
    await old.drain();
    deployment.endpoints = [{ address }];
    await sleep(1000);
  };
  return deployment;
}

/** A ready `fairlead run`. Its alerts go to `alerts`. */
export async function startReplica(args, alerts) {
  const ports = await freePorts();
  const child = spawn(process.execPath, [FAIRLEAD, 'run', ...args, ...portFlags(ports)], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const exited = once(child, 'exit');
  child.stderr.on('data', (text) => alerts.push(...(String(text).match(/^\[ALERT\].*/gm) ?? [])));
  onCleanup(() => child.kill('SIGINT') && exited);
  const isReady = async () => (await request(ports.health, '/readyz')).status === 200;
  await eventually(isReady, { timeout: 120_000 });
  return { pid: child.pid, ports, isReady, exited, terminate: () => child.kill('SIGTERM') };
}

/** `ports` are where a load balancer sends new connections: to the old replica until that one says it is not ready. */
export async function rollingReplica(args, alerts) {
  const start = () => startReplica([...args, `--shutdown-delay=${GRACE_SECONDS}`], alerts);
  let current = await start();
  const deployment = { rolls: 0, ports: current.ports };
  deployment.roll = async () => {
    await sleep(10_000);
    const old = current;
    current = await start();
    old.terminate();
    await eventually(async () => !(await old.isReady()));
    deployment.ports = current.ports;
    const [code] = await old.exited;
    if (code !== 0) alerts.push(`a replaced replica ended with ${code}`);
    deployment.rolls++;
  };
  return deployment;
}
