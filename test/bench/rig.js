// The test rig: an nginx origin and the load generators on one core, the proxy under test alone on another.
import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync, openSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { command, eventually, findProgram, freePort, onCleanup, request, tempDir } from '../support/index.js';

export const LOAD_CORE = '0';
export const PROXY_CORE = '1';
export const ORIGIN_ADDRESSES = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];
const run = promisify(execFile);

/** An engine is `haproxy`, `fairlead` for this checkout, or the absolute path of another built checkout. */
export function programOf(engine, name) {
  const isOther = engine !== 'haproxy' && engine !== 'fairlead';
  return join(isOther ? engine : fileURLToPath(new URL('../..', import.meta.url)), 'bin', `${name}.js`);
}

/** Starts a program on one core, with its output thrown away as a container runtime's pipe would swallow it. */
export function startPinned(core, program, args, options = {}) {
  const child = spawn('taskset', ['-c', core, program, ...args], {
    stdio: ['ignore', openSync('/dev/null', 'w'), 'pipe'],
    ...options,
  });
  let errors = '';
  child.stderr.on('data', (text) => (errors = (errors + text).slice(-4000)));
  const exited = once(child, 'exit');
  const stop = async () => {
    child.kill('SIGTERM');
    await exited;
  };
  onCleanup(stop);
  return { pid: child.pid, stop, errors: () => errors };
}

/** Serves /1k, /1m and /1g, and answers a POST to /sink once it has read the body. */
export async function startOrigin() {
  const dir = tempDir();
  const port = await freePort();
  chmodSync(dir, 0o755);
  mkdirSync(join(dir, 'www'));
  writeFileSync(join(dir, 'www/1m'), Buffer.alloc(2 ** 20, 'x'));
  execFileSync('truncate', ['-s', '1G', join(dir, 'www/1g')]);
  writeFileSync(
    join(dir, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; error_log stderr; worker_rlimit_nofile 20000;
    events { worker_connections 16000; }
    http {
      access_log off; sendfile on; keepalive_requests 100000000; keepalive_timeout 600; client_max_body_size 0;
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${dir}/${kind};`).join(' ')}
      server {
        ${ORIGIN_ADDRESSES.map((address) => `listen ${address}:${port} backlog=4096;`).join(' ')}
        root ${dir}/www;
        location = /1k { return 200 "${'x'.repeat(1024)}"; }
        location = /v1/traces { return 200; }
        location = /sink { client_body_buffer_size 2m; proxy_pass_request_body off; proxy_set_header Content-Length "";
          proxy_pass http://127.0.0.1:${port}/1k; }
      }
    }`,
  );
  startPinned(LOAD_CORE, findProgram('nginx'), ['-p', dir, '-e', 'stderr', '-c', join(dir, 'nginx.conf')]);
  await eventually(() => request(port, '/1k'));
  return { port, address: `127.0.0.1:${port}` };
}

export async function startEngine(engine, configPath, core = PROXY_CORE, haproxy = findProgram('haproxy')) {
  const socket = join(tempDir(), 'master.sock');
  const args = ['-W', '-db', '-S', socket, '-f', configPath];
  const program =
    engine === 'haproxy' ? [haproxy, args] : [process.execPath, [programOf(engine, 'fairlead-proxy'), ...args]];
  const proxy = startPinned(core, ...program);
  // HAProxy 3.1 and later list a worker before it has bound anything.
  const isLoading = () =>
    engine === 'haproxy' &&
    proxy.errors().includes('Initializing new worker') &&
    !proxy.errors().includes('Loading success');
  await eventually(async () => /^\d+\s+worker/m.test(await command(socket, 'show proc')) && !isLoading(), {
    timeout: 120_000,
  }).catch((error) => {
    throw new Error(`${engine} did not start:\n${proxy.errors()}`, { cause: error });
  });
  return { ...proxy, socket };
}

export function processTree(pid) {
  const children = readdirSync(`/proc/${pid}/task`).flatMap(
    (task) => readFileSync(`/proc/${pid}/task/${task}/children`, 'utf8').match(/\d+/g) ?? [],
  );
  return [pid, ...children.flatMap((child) => processTree(Number(child)))];
}

/** User and system time of every thread of these processes. */
export function cpuSeconds(pids) {
  const threads = pids.flatMap((pid) =>
    readdirSync(`/proc/${pid}/task`).map((task) => `/proc/${pid}/task/${task}/schedstat`),
  );
  return threads.reduce((sum, path) => sum + Number(readFileSync(path, 'utf8').split(' ')[0]), 0) / 1e9;
}

/** The sum of their proportional set sizes, which counts a page that two of them share once. */
export function megabytes(pids) {
  return (
    pids.reduce(
      (sum, pid) => sum + Number(/^Pss:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'))[1]),
      0,
    ) / 1024
  );
}

/** Gives the number of requests that succeeded. Any that failed is an error. */
export async function wrk(url, seconds, { connections = 64, headers = [], script } = {}) {
  const args = [
    '-t1',
    `-c${connections}`,
    `-d${seconds}s`,
    '--timeout',
    '10s',
    ...headers.flatMap((header) => ['-H', header]),
  ];
  if (script) {
    args.push('-s', join(tempDir(), 'script.lua'));
    writeFileSync(args.at(-1), script);
  }
  const { stdout } = await run('taskset', ['-c', LOAD_CORE, 'wrk', ...args, url]);
  if (/Socket errors|Non-2xx| 0 requests in/.test(stdout)) throw new Error(`requests failed:\n${stdout}`);
  return Number(/(\d+) requests in/.exec(stdout)[1]);
}

export async function h2load(url, seconds, args) {
  const { stdout } = await run('taskset', ['-c', LOAD_CORE, 'h2load', '-D', String(seconds), ...args, url]);
  if (!/ 0 failed, 0 errored/.test(stdout) || !/0 3xx, 0 4xx, 0 5xx/.test(stdout))
    throw new Error(`requests failed:\n${stdout}`);
  return Number(/(\d+) succeeded/.exec(stdout)[1]);
}

/** A wrk script that takes the hosts in turn. */
export function overHosts(hosts) {
  return `local all, turn = {}, 0
    init = function() for i, host in ipairs({${hosts.map((host) => `"${host}"`).join(',')}}) do all[i] = wrk.format(nil, nil, {Host = host}) end end
    request = function() turn = turn % #all + 1; return all[turn] end`;
}

/** Runs `load(seconds)` against a process tree, and gives its requests per CPU-second and per second. */
export async function measure(pids, load, seconds) {
  const before = cpuSeconds(pids);
  const requests = await load(seconds);
  return { perCpuSecond: requests / (cpuSeconds(pids) - before), perSecond: requests / seconds };
}

/** The median, the least and the most. */
export function spread(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const median = (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
  return { median, min: sorted[0], max: sorted.at(-1) };
}
