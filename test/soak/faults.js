// What goes wrong during a soak: workers are killed, and DNS fails and moves.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { dnsServer, REFUSED, SERVFAIL } from '../backend/dns-server.js';
import { eventually } from '../support/index.js';

const isWorker = (pid) => readFileSync(`/proc/${pid}/cmdline`, 'latin1').includes('worker.js');

/** The ports of the peers that a process has TCP connections with. */
function peerPorts(pid) {
  const open = new Set(readdirSync(`/proc/${pid}/fd`).map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`)));
  const rows = readFileSync(`/proc/${pid}/net/tcp`, 'latin1')
    .split('\n')
    .map((line) => line.trim().split(/\s+/));
  return rows.filter((row) => open.has(`socket:[${row[9]}]`)).map((row) => parseInt(row[2].split(':')[1], 16));
}

/** Kills the younger worker each time, so that the other runs long enough to show a leak. `processes` lists the pod's. */
export function workerKiller(processes) {
  const [spared] = processes().filter(isWorker);
  const lostAt = new Map();
  let killedAt = 0;
  // Nothing outside tells which worker has a QUIC connection, but only a dead one's get a reset, or silence.
  const diedWithWorker = ({ openedAt, ending }) => openedAt < killedAt && ['reset', 'timeout'].includes(ending?.ending);
  const killer = {
    kills: 0,
    /** Whether the client's connection from this port was in a killed worker. It is forgotten before the port is used again. */
    wasLost: (port) => (port.openedAt ? diedWithWorker(port) : Date.now() - (lostAt.get(port) ?? 0) < 60_000),
    async kill() {
      const victim = () => processes().find((pid) => pid !== spared && isWorker(pid)) ?? false;
      const pid = await eventually(victim);
      process.kill(pid, 'SIGSTOP');
      await eventually(() => /\) T /.test(readFileSync(`/proc/${pid}/stat`, 'latin1')), { interval: 1 });
      for (const port of peerPorts(pid)) lostAt.set(port, Date.now());
      process.kill(pid, 'SIGKILL');
      killedAt = Date.now();
      killer.kills++;
      await eventually(() => ![false, pid].includes(victim()));
    },
  };
  return killer;
}

/** A name server that goes silent, fails and refuses in turn. Between outages, `name` becomes a new one at another pod. */
export async function unreliableDns(pods) {
  const [zone, ttls] = [{}, {}];
  const { address, asked } = await dnsServer(zone, { ttls });
  const dns = { address, outages: 0, name: '' };
  const rename = () => {
    dns.name = `app${dns.outages}.soak.test`;
    zone[dns.name] = [pods[dns.outages % pods.length]];
    ttls[dns.name] = 1;
  };
  rename();
  dns.breakOnce = async () => {
    const { name } = dns;
    await eventually(() => asked.filter((each) => each === name).length > 1);
    const answer = zone[name];
    zone[name] = [null, SERVFAIL, REFUSED][dns.outages++ % 3];
    await sleep(5000);
    zone[name] = answer;
    asked.length = 0;
    rename();
  };
  return dns;
}
