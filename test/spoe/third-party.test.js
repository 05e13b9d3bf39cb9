import { fileURLToPath } from 'node:url';
import { describe, expect } from 'vitest';
import { connect, eventually, onBoth, startProxy } from '../support/index.js';
import { freePort } from '../support/ports.js';
import { startProcess } from '../support/processes.js';
import { findProgram, lacks } from '../support/programs.js';

/** A Python that has haproxyspoa. `.ci/run` makes it. */
const PYTHON = 'python-spoa';

describe.skipIf(lacks(PYTHON))("PyPI's haproxyspoa", () => {
  onBoth('scores clients, under a config that was written for HAProxy 2', async (engine) => {
    const port = await freePort();
    startProcess(findProgram(PYTHON), [fileURLToPath(new URL('reputation.py', import.meta.url)), port]);
    await eventually(async () => (await connect(port)).close());
    const proxy = await startProxy({
      engine,
      files: {
        'spoe.conf': `
  [scores]
  spoe-agent scorer
    messages reputation
    option async
    option send-frag-payload
    maxconnrate 100
    maxerrrate 50
    max-waiting-frames 10
    timeout hello 20s
    timeout idle 2m
    timeout processing 20s
    use-backend scorers
  spoe-message reputation
    args ip=src path=path
    event on-frontend-http-request\n`,
      },
      config: `
  frontend web
    bind 127.0.0.1:{{port}}
    filter spoe engine scores config spoe.conf
    http-request deny if { var(txn.scorer.score) -m int lt 20 }
    http-request return status 200 content-type text/plain lf-string "%[var(txn.scorer.seen)] %[var(txn.scorer.score)]"
  backend scorers
    mode tcp
    option spop-check
    timeout check 20s
    server python 127.0.0.1:${port} check`,
    });
    await eventually(() => proxy.command('show info'));
    const paths = Array.from({ length: 12 }, (_, index) => (index % 2 ? '/bad' : '/'));
    const answers = await Promise.all(paths.map((path) => proxy.request(path)));
    expect(answers.map(({ status }) => status)).toEqual(paths.map((path) => (path === '/' ? 200 : 403)));
    expect(answers[0].body).toBe('127.0.0.1 90');
    await eventually(async () => /python,.*L7OK/.test(await proxy.command('show stat')));
  });
});
