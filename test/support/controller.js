/** Starts the controller's commands for the length of a test, and questions them. */
import { renameSync, writeFileSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { onCleanup } from './cleanup.js';
import { request } from './client.js';
import { eventually } from './eventually.js';
import { freePort } from './ports.js';
import { runProcess, startProcess } from './processes.js';
import { FAIRLEAD, findProgram } from './programs.js';

export const fairlead = (args, options) => runProcess(process.execPath, [FAIRLEAD, ...args], options);

export async function freePorts() {
  return { http: await freePort(), https: await freePort(), stats: await freePort(), health: await freePort() };
}

export const portFlags = (ports) => Object.entries(ports).map(([name, port]) => `--${name}-port=${port}`);

/** Ways to question a controller and its proxy at an address. `logs` is added to the error if it never gets ready. */
export function clientOf(ports, logs, address = '127.0.0.1') {
  const health = (path) => request(ports.health, { path, host: address });
  const client = {
    ports,
    address,
    health,
    get: (host, path = '/', options = {}) =>
      request(options.tls ? ports.https : ports.http, {
        ...options,
        host: address,
        path,
        headers: { host, ...options.headers },
      }),
    /** Waits until the host answers with this status, or with this body. */
    serves: (host, expected, options) =>
      client.until(async () => {
        const { status, body } = await client.get(host, '/', options);
        if (status !== expected && body !== expected)
          throw new Error(`${host} answers ${status} ${body}, not ${expected}`);
      }),
    until: (check, options) =>
      eventually(check, { timeout: 45_000, ...options }).catch((error) => {
        throw new Error(`${error.message}\n${logs().slice(-4000)}`, { cause: error });
      }),
    ready: (options) => client.until(async () => (await health('/readyz')).status === 200, options),
    /** The sum of the samples whose line starts with this text, after `fairlead_controller_`. */
    async metric(start) {
      const lines = (await health('/metrics')).body
        .split('\n')
        .filter((line) => line.startsWith(`fairlead_controller_${start}`));
      return lines.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
    },
  };
  return client;
}

/** Starts `fairlead run` or `fairlead controller`, on our proxy unless ENGINE or `engine` says otherwise. */
export async function startFairlead(
  args,
  { ports, engine = process.env.ENGINE ?? 'fairlead', wait = true, ...options } = {},
) {
  ports ??= await freePorts();
  const flags = [...portFlags(ports), '--bind-address=127.0.0.1', '--workers=1', `--engine=${engine}`];
  const started = startProcess(process.execPath, [FAIRLEAD, ...args, ...flags], options);
  // `run` removes its folder and stops its proxy only if it is asked nicely.
  if (args[0] === 'run')
    onCleanup(() => Promise.race([started.stop(), sleep(1000).then(() => started.stop('SIGINT'))]));
  Object.assign(
    started,
    clientOf(ports, () => started.output),
  );
  if (wait) await started.ready();
  return started;
}

/** The proxy as the sidecar of `fairlead controller`. */
export function startSidecar(engine, configDir, masterSocket, options) {
  const args = ['-W', '-db', '-S', masterSocket, '-f', `${configDir}/haproxy.cfg`];
  if (engine === 'haproxy') return startProcess(findProgram('haproxy'), args, options);
  return startProcess(process.execPath, [FAIRLEAD, 'proxy', ...args], options);
}

export function writeManifests(path, objects) {
  writeFileSync(`${path}.tmp`, JSON.stringify({ apiVersion: 'v1', kind: 'List', items: objects.flat() }));
  renameSync(`${path}.tmp`, path);
}

/** Keeps a few requests going. `stop()` gives how many were answered 200, and what went wrong with the others. */
export function startLoad({ address, ports }, host, { keepAlive = false, path } = {}) {
  const agent = new Agent({ keepAlive });
  const load = { answered: 0, failures: [] };
  let running = true;
  const send = () =>
    new Promise((resolve, reject) => {
      get({ agent, host: address, port: ports.http, path, headers: { host } }, (response) => {
        if (response.statusCode !== 200) reject(new Error(`status ${response.statusCode}`));
        response.on('end', resolve).on('error', reject).resume();
      }).on('error', reject);
    });
  const clients = Array.from({ length: 4 }, async () => {
    while (running) {
      await send().then(
        () => load.answered++,
        (error) => load.failures.push(error.message),
      );
      await sleep(10);
    }
  });
  load.stop = async () => {
    running = false;
    await Promise.all(clients);
    agent.destroy();
    return load;
  };
  /** Waits until some more requests have been answered. */
  load.progress = (until = load.answered + 20) => eventually(() => load.answered >= until);
  onCleanup(load.stop);
  return load;
}
