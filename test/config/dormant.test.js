import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { httpOrigin, onBoth, startProxy } from '../support/index.js';
import { names, reloader } from './reloader.js';

const awake = ({ config }) => names(config.compiledProxies);

test('a worker compiles a backend at its first use, and its successors at once', () => {
  const { reload } = reloader({ dormant: true });
  const text = (retries) => `defaults\n retries ${retries}\nbackend a\n server s 10.0.0.1:80\nbackend b\n`;
  const first = reload(text(1)).copy;
  expect([awake(first), first.added, first.config.backends.has('b')]).toEqual([[], [], true]);
  const a = first.config.backends.get('a');
  expect([awake(first), a.servers[0].name, first.config.idOf(a)]).toEqual([['a'], 's', 2]);
  expect(reload(text(1)).copy.config.backends.get('a')).toBe(a);

  const next = reload(text(2)).copy;
  expect([awake(next), names(next.added), next.removed]).toEqual([['a'], ['a'], [a]]);
  expect([first, next].map(({ config }) => config.backends.get('b').forward.retries)).toEqual([1, 2]);
});

test('a backend that a request wakes during a reload is still replaced', () => {
  const { reload } = reloader({ dormant: true });
  const text = (retries) => `defaults\n retries ${retries}\nbackend a\nbackend b\nbackend c\n`;
  const { config } = reload(text(1)).copy;
  let steps = 0;
  const { copy } = reload(text(2), () => ++steps === 4 && config.backends.get('a'));
  expect([names(copy.added), names(copy.removed)]).toEqual([['a'], ['a']]);
});

test('a backend that is long, reads a file, or that a feature must know of, is compiled at once', () => {
  const { dir, reload } = reloader({ dormant: true });
  writeFileSync(join(dir, 'page'), 'hello');
  const lines = {
    long: Array.from({ length: 500 }, (_, index) => `server s${index} 10.0.0.1:80`).join('\n'),
    file: `http-request return content-type text/plain file ${dir}/page`,
    table: 'stick-table type ip size 10',
    list: 'http-request deny if { path /a }',
    numbered: 'id 77',
    plain: 'http-request set-header a b',
  };
  const sections = Object.entries(lines).map(([name, line]) => `backend ${name}\n${line}\n`);
  const { copy } = reload(`defaults\n mode http\n${sections.join('')}`);
  expect(names(copy.added)).toEqual(['long', 'file', 'table', 'list', 'numbered']);
});

onBoth(
  'ids, and commands for a backend that no request has used, do not depend on the order of use',
  async (engine) => {
    const config = `
    frontend web
      bind 127.0.0.1:{{port}}
      acl first path /x
      use_backend %[path,field(2,/)]
      http-response set-header x-id %[be_id]
    backend a
      server s {{app}}
    backend b
      http-request deny if { path /b/closed }
      server s {{app}}
    backend c
      server s {{app}}`;
    const proxy = await startProxy({ engine, config, origins: { app: await httpOrigin() } });
    await proxy.command('disable server a/s; add acl #1 /b/too');
    const answers = [];
    for (const path of ['/c', '/b', '/b/too', '/a']) {
      const { status, headers } = await proxy.request(path);
      answers.push([status, headers['x-id']]);
    }
    expect(answers.map(([status]) => status)).toEqual([200, 200, 403, 503]);
    return answers;
  },
);
