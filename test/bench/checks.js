// What active health checks cost, with 3,000 servers and with 30,000.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { command, freePort, tempDir } from '../support/index.js';
import { cpuSeconds, ORIGIN_ADDRESSES, processTree, spread, startEngine } from './rig.js';
import { compare } from './traffic.js';

const INTERVAL_SECONDS = 10;

async function measureChecks(origin, count, rounds) {
  const dir = tempDir();
  const servers = ORIGIN_ADDRESSES.map((address) => `  server ${address} ${address}:${origin.port}\n`).join('');
  const backends = Array.from(
    { length: count / ORIGIN_ADDRESSES.length },
    (_, index) => `backend b${index}\n${servers}`,
  );
  writeFileSync(
    join(dir, 'haproxy.cfg'),
    `global\n  nbthread 1\n  maxconn 100\n  no strict-limits\n  stats socket ${dir}/stats.sock
    defaults\n  timeout connect 5s\n  default-server check inter ${INTERVAL_SECONDS}s
    frontend web\n  bind 127.0.0.1:${await freePort()}\n${backends.join('')}`,
  );
  const proxy = await startEngine('fairlead', join(dir, 'haproxy.cfg'));
  const pids = processTree(proxy.pid);
  await sleep(INTERVAL_SECONDS * 1000);
  const costs = [];
  while (costs.length < rounds) {
    const before = cpuSeconds(pids);
    await sleep(INTERVAL_SECONDS * 1000);
    costs.push(((cpuSeconds(pids) - before) * 1e6) / count);
  }
  const passed = (await command(join(dir, 'stats.sock'), 'show stat -1 4 -1')).match(/,UP,.*L4OK,/g)?.length;
  if (passed !== count) throw new Error(`only ${passed} of ${count} servers passed their checks`);
  await proxy.stop();
  return costs;
}

export const CHECKS = {
  name: 'checks',
  fixedRival: true,
  async run(origin, options) {
    const rounds = Math.min(options.rounds, 2);
    const many = await measureChecks(origin, 30_000, rounds);
    const few = await measureChecks(origin, 3000, rounds);
    const unit = 'µs of CPU a check';
    return [
      {
        title: `a TCP check of 30,000 servers every ${INTERVAL_SECONDS} s, against 3,000`,
        ...compare(many, few, unit),
      },
      { title: 'the share of one core that the 30,000 take', unit: 'percent', ours: spread(many.map(percentOfCore)) },
    ];
  },
};

const percentOfCore = (microseconds) => (microseconds * 30_000) / (INTERVAL_SECONDS * 1e4);
