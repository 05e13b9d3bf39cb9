// HTTP/3 beside a haproxy that has QUIC: the one that HAPROXY_QUIC_PROGRAM names, or else the usual one.
import { execFile, execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { findProgram } from '../support/index.js';
import { lacksQuic } from '../support/quic.js';
import { LOAD_CORE, measure } from './rig.js';
import { compareWork, plainConfig, takeTurns } from './traffic.js';

const CLIENT = fileURLToPath(new URL('http3-load.js', import.meta.url));

function quicHaproxy() {
  const program = process.env.HAPROXY_QUIC_PROGRAM ?? findProgram('haproxy');
  return execFileSync(program, ['-vv']).includes(' +QUIC ') ? program : undefined;
}

function row(name, title, settings) {
  const load = async (port, seconds) => {
    const args = ['-c', LOAD_CORE, process.execPath, CLIENT, JSON.stringify({ port, seconds, ...settings })];
    return Number((await promisify(execFile)('taskset', args)).stdout);
  };
  const run = async (origin, options) => {
    const program = options.rival === 'haproxy' ? quicHaproxy() : null;
    if (lacksQuic() || program === undefined) {
      const lack = lacksQuic() ? '`npm run build:native`' : 'a haproxy with QUIC in HAPROXY_QUIC_PROGRAM';
      console.error(`${name} is left out: it needs ${lack}.`);
      return [];
    }
    const { path, port } = await plainConfig(origin, { tls: true, quic: true, global: 'limited-quic' });
    const shared = { path, ports: [port], load };
    const contenders = [
      { ...shared, engine: 'fairlead' },
      { ...shared, engine: options.rival, program },
    ];
    return compareWork(await takeTurns(contenders, measure, options));
  };
  return { name, title, run };
}

export const HTTP3 = [
  row('http3', 'HTTP/3 clients, 1 KiB', { connections: 8, streams: 8, path: '/1k', size: 1024 }),
  row('http3-download', 'HTTP/3, 1 MiB downloads', { connections: 8, streams: 2, path: '/1m', size: 2 ** 20 }),
  row('http3-upload', 'HTTP/3, 1 MiB uploads', {
    connections: 8,
    streams: 2,
    path: '/sink',
    size: 1024,
    upload: 2 ** 20,
  }),
];
