// Reloads, memory and request rate with 10,000 Ingresses, and the cost of connections.
import { once } from 'node:events';
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { command, eventually, request } from '../support/index.js';
import { FAIRLEAD } from '../support/programs.js';
import { hostOf, writeIngresses } from './ingresses.js';
import { cpuSeconds, measure, megabytes, ORIGIN_ADDRESSES, overHosts, processTree, PROXY_CORE } from './rig.js';
import { spread, startEngine, startPinned, wrk } from './rig.js';
import { compare, compareWork, plainConfig, takeTurns } from './traffic.js';

const LARGE = 10_000;
const script = overHosts(Array.from({ length: 9 }, (_, index) => hostOf(index)));
const load = (port, seconds) => wrk(`http://127.0.0.1:${port}/1k`, seconds, { script });

async function forBoth(rival, measureOne) {
  const [ours, theirs] = [await measureOne('fairlead'), await measureOne(rival)];
  return [ours, theirs].map((values) => [values].flat());
}

/** Our reloads come `pause` milliseconds apart, for a second of each round but at least once. */
const reloadRow = (name, title, pause) => ({
  name,
  title,
  async run(origin, { rounds, rival }) {
    const { render, setEndpoints } = await writeIngresses(LARGE, origin.port);
    const [ours, theirs] = await forBoth(rival, async (engine) => {
      setEndpoints(ORIGIN_ADDRESSES);
      const path = render(engine);
      const versions = [readFileSync(path)];
      setEndpoints(ORIGIN_ADDRESSES.slice(1));
      versions.push(readFileSync(render(engine)));
      const proxy = await startEngine(engine, path);
      const times = [];
      for (let round = 0; round < (engine === 'haproxy' ? rounds : rounds * Math.ceil(1000 / pause)); round++) {
        await sleep(engine === 'haproxy' ? 1000 : pause);
        writeFileSync(`${path}.next`, versions[round % 2]);
        renameSync(`${path}.next`, path);
        const start = performance.now();
        const answer = await command(proxy.socket, 'reload');
        // HAProxy 2.6 does not answer; its master is back once the new worker runs.
        if (engine === 'haproxy')
          await eventually(() => command(proxy.socket, 'show proc'), { interval: 1, timeout: 120_000 });
        else if (!answer.includes('Success=1')) throw new Error(answer);
        times.push(performance.now() - start);
      }
      await proxy.stop();
      return times;
    });
    const ratio = spread(theirs.map((time) => spread(ours).median / time));
    return { unit: 'ms', ours: spread(ours), theirs: spread(theirs), ratio };
  },
});

const reload = reloadRow('reload', 'reload of one changed backend among 10,000', 100);
const loneReload = reloadRow('lone-reload', 'the same after 11 idle seconds', 11_000);

const memory = {
  name: 'memory',
  title: 'proxy memory with 10,000 Ingresses, after traffic',
  async run(origin, { seconds, rival }) {
    const { render, ports } = await writeIngresses(LARGE, origin.port);
    const [ours, theirs] = await forBoth(rival, async (engine) => {
      const proxy = await startEngine(engine, render(engine));
      await load(ports.http, seconds);
      const used = megabytes(processTree(proxy.pid));
      await proxy.stop();
      return used;
    });
    return compare(ours, theirs, 'MB');
  },
};

const routes = {
  name: 'routes',
  fixedRival: true,
  title: 'request rate with 10,000 Ingresses, against ourselves with 10',
  async run(origin, options) {
    const contenders = [];
    for (const count of [LARGE, 10]) {
      const { render, ports } = await writeIngresses(count, origin.port);
      contenders.push({ engine: 'fairlead', path: render(), ports: [ports.http, ports.https, ports.stats], load });
    }
    return compareWork(await takeTurns(contenders, measure, options));
  },
};

const churn = {
  name: 'churn',
  fixedRival: true,
  title: 'request rate during ten changes a second, against none',
  async run(origin, { rounds, seconds }) {
    const { flags, ports, setEndpoints } = await writeIngresses(LARGE, origin.port);
    const pod = startPinned(PROXY_CORE, process.execPath, [FAIRLEAD, 'run', ...flags]);
    await eventually(async () => (await request(ports.health, '/readyz')).status === 200, { timeout: 120_000 });
    let changes = 0;
    const rate = async (changing) => {
      const timer = setInterval(() => changing && setEndpoints(ORIGIN_ADDRESSES.slice(++changes % 2)), 100);
      const requests = await load(ports.http, seconds).finally(() => clearInterval(timer));
      return requests / seconds;
    };
    await rate(true);
    const [busy, calm] = [[], []];
    for (let round = 0; round < rounds; round++) {
      busy.push(await rate(true));
      calm.push(await rate(false));
    }
    await pod.stop();
    return compare(busy, calm, 'requests per second, controller and proxy on one core');
  },
};

const IDLE = 10_000;

const idle = {
  name: 'idle',
  title: 'memory per idle keep-alive connection, at 10,000',
  async run(origin, { seconds, rival }) {
    const { path, port, url } = await plainConfig(origin, { global: `maxconn ${IDLE + 100}\n no strict-limits` });
    const [ours, theirs] = await forBoth(rival, async (engine) => {
      const proxy = await startEngine(engine, path);
      await wrk(`${url}/1k`, seconds);
      const before = megabytes(processTree(proxy.pid));
      const sockets = [];
      while (sockets.length < IDLE) {
        const socket = net.connect(port, '127.0.0.1');
        sockets.push(socket);
        socket.write('GET /1k HTTP/1.1\r\nhost: a\r\n\r\n');
        await once(socket, 'data');
      }
      const used = ((megabytes(processTree(proxy.pid)) - before) * 1024) / IDLE;
      for (const socket of sockets) socket.destroy();
      await proxy.stop();
      return used;
    });
    return compare(ours, theirs, 'KB');
  },
};

const slowClient = {
  name: 'slow-client',
  title: 'memory added by a 1 GiB download to a slow client',
  async run(origin, { rival }) {
    const { path, port } = await plainConfig(origin);
    const [ours, theirs] = await forBoth(rival, async (engine) => {
      const proxy = await startEngine(engine, path);
      const pids = processTree(proxy.pid);
      await request(port, '/1k');
      const before = megabytes(pids);
      let [peak, received, restAt] = [before, 0, 0];
      const socket = net.connect(port, '127.0.0.1');
      socket.write('GET /1g HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n');
      for await (const chunk of socket) {
        if ((received += chunk.length) < restAt) continue;
        restAt += 2 ** 22;
        await sleep(40);
        peak = Math.max(peak, megabytes(pids));
      }
      if (received < 2 ** 30) throw new Error(`only ${received} bytes came`);
      await proxy.stop();
      return peak - before;
    });
    return { unit: 'MB', ours: spread(ours), theirs: spread(theirs) };
  },
};

const workers = {
  name: 'workers',
  fixedRival: true,
  title: "the busiest of four workers' CPU time, against the idlest's",
  async run(origin, { rounds, seconds }) {
    const { path, url } = await plainConfig(origin, { workers: 4 });
    const proxy = await startEngine('fairlead', path, '0,1');
    const pids = (await command(proxy.socket, 'show proc')).match(/^\d+(?=\s+worker)/gm).map(Number);
    await wrk(`${url}/1k`, seconds, { connections: 256 });
    const [most, least] = [[], []];
    for (let round = 0; round < rounds; round++) {
      await sleep(200);
      const before = pids.map((pid) => cpuSeconds([pid]));
      await wrk(`${url}/1k`, seconds, { connections: 256 });
      const used = pids.map((pid, index) => cpuSeconds([pid]) - before[index]);
      most.push(Math.max(...used));
      least.push(Math.min(...used));
    }
    await proxy.stop();
    return compare(most, least, 'CPU-seconds');
  },
};

export const SCALE = [reload, loneReload, routes, churn, memory, idle, slowClient, workers];
