// What a story of `isolated` can use.
import { execSync } from 'node:child_process';
import { closeSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import koffi from 'koffi';
import { findProgram, FAIRLEAD_PROXY } from '../support/programs.js';

export * as fs from 'node:fs';
export { onCleanup, tempDir } from '../support/cleanup.js';
export { command, connect, request } from '../support/client.js';
export { eventually } from '../support/eventually.js';
export { httpOrigin, tcpOrigin } from '../support/origins.js';
export { runProcess, startProcess } from '../support/processes.js';
export { startProxy } from '../support/proxy.js';

export function sh(script) {
  return execSync(`set -e; ${script}`, { encoding: 'utf8', env: { PATH: `${process.env.PATH}:/usr/sbin:/sbin` } });
}

export const commandLine = (engine, args) =>
  engine === 'haproxy' ? [findProgram('haproxy'), args] : [process.execPath, [FAIRLEAD_PROXY, ...args]];

/** Answers with the address that the connection came from. */
export const tellsSource = (_request, { socket }) => ({ body: socket.remoteAddress });

const libc = koffi.load(null);
const syscall = libc.func('long syscall(long, long, long, long)');
const getsockopt = libc.func('int getsockopt(int, int, int, void *, void *)');
const getsockname = libc.func('int getsockname(int, void *, void *)');
const getpeername = libc.func('int getpeername(int, void *, void *)');
const [PIDFD_OPEN, PIDFD_GETFD] = [434, 438];

const OPTIONS = {
  SO_SNDBUF: [1, 7],
  SO_RCVBUF: [1, 8],
  SO_KEEPALIVE: [1, 9],
  SO_ACCEPTCONN: [1, 30],
  SO_MARK: [1, 36],
  SO_PROTOCOL: [1, 38],
  IP_TOS: [0, 1],
  TCP_MAXSEG: [6, 2],
  TCP_KEEPIDLE: [6, 4],
  TCP_KEEPINTVL: [6, 5],
  TCP_KEEPCNT: [6, 6],
  TCP_DEFER_ACCEPT: [6, 9],
  TCP_QUICKACK: [6, 12],
  TCP_CONGESTION: [6, 13],
  TCP_USER_TIMEOUT: [6, 18],
  TCP_FASTOPEN: [6, 23],
  TCP_NOTSENT_LOWAT: [6, 25],
};

function describeSocket(fd) {
  const ask = (call) => {
    const bytes = Buffer.alloc(128);
    return call(bytes, Uint32Array.of(bytes.length)) === 0 ? bytes : Buffer.alloc(128);
  };
  const options = Object.entries(OPTIONS).map(([name, place]) => {
    const bytes = ask((...out) => getsockopt(fd, ...place, ...out));
    return [name, name === 'TCP_CONGESTION' ? bytes.toString('latin1').split('\0')[0] : bytes.readInt32LE()];
  });
  const [port, peerPort] = [getsockname, getpeername].map((call) => ask((...out) => call(fd, ...out)).readUInt16BE(2));
  return { port, peerPort, ...Object.fromEntries(options) };
}

/** The sockets of another process, each with its `port`, its `peerPort` and its options as the kernel has them. */
export function socketsOf(pid) {
  const handle = syscall(PIDFD_OPEN, pid, 0, 0);
  const copies = readdirSync(`/proc/${pid}/fd`).map((fd) => syscall(PIDFD_GETFD, handle, Number(fd), 0));
  const open = copies.filter((fd) => fd >= 0);
  const sockets = open.map(describeSocket);
  for (const fd of [handle, ...open]) closeSync(fd);
  return sockets;
}

/** One of the kernel's TCP counters for this namespace. */
export function tcpCounter(name) {
  const [names, values] = readFileSync('/proc/net/netstat', 'latin1')
    .split('\n', 2)
    .map((line) => line.split(' '));
  return Number(values[names.indexOf(name)]);
}

export function rightsOf(pid) {
  const status = readFileSync(`/proc/${pid}/status`, 'latin1');
  const field = (name) => new RegExp(`^${name}:\\s*(\\w+)`, 'm').exec(status)[1];
  return {
    uid: Number(field('Uid')),
    capabilities: parseInt(field('CapEff'), 16),
    root: readlinkSync(`/proc/${pid}/root`),
  };
}

/** A process and all that descend from it. */
export function familyOf(pid) {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'latin1').match(/\d+/g) ?? [];
  return [pid, ...children.flatMap((child) => familyOf(Number(child)))];
}
