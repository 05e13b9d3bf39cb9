import { Agent, get } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { USES_BEFORE_SPECIALISING } from '../../proxy/io/specialise.ts';
import { eventually, onCleanup, startProxy } from '../support/index.js';

/** Asks for each path, 16 at a time, and gives the answers in order. */
async function askAll(proxy, paths) {
  const agent = new Agent({ keepAlive: true, maxSockets: 16 });
  onCleanup(() => agent.destroy());
  const ask = (path) =>
    new Promise((resolve, reject) =>
      get({ agent, host: '127.0.0.1', port: proxy.port, path }, resolve).on('error', reject),
    );
  return Promise.all(
    paths.map((path) => ask(path).then(async (answer) => `${answer.statusCode} ${await text(answer)}`)),
  );
}

test.for(['', '--disallow-code-generation-from-strings'])(
  'rules and log formats mean the same once they are busy (%s)',
  async (flags) => {
    const config = String.raw`
      frontend web
        bind 127.0.0.1:{{port}}
        log stdout len 100 format raw local0
        log-format '%ST "); throw 1 // %{+Q}HP %[var(txn.n)] %[query,url_dec] end'
        http-request set-var(txn.n) path,field(2,/),add(1)
        acl odd var(txn.n),odd
        http-request deny deny_status 418 content-type text/plain string no if odd !{ path_end 4 }
        http-request return content-type text/plain lf-string %[var(txn.n)]`;
    const proxy = await startProxy({ config, env: { FAIRLEAD_WORKER_FLAGS: flags } });
    const numbers = Array.from({ length: USES_BEFORE_SPECIALISING + 500 }, (_, n) => n);
    const queries = ['a', 'a%0Ab', 'z'.repeat(200)];
    const answers = await askAll(
      proxy,
      numbers.map((n) => `/${n}?${queries[n % 3]}`),
    );
    const isDenied = (n) => n % 2 === 0 && n % 10 !== 4;
    expect(answers).toEqual(numbers.map((n) => (isDenied(n) ? '418 no' : `200 ${n + 1}`)));
    const lineOf = (n) =>
      `${isDenied(n) ? 418 : 200} "); throw 1 // "/${n}" ${n + 1} ${queries[n % 3].replace('%', '#')} end`.slice(0, 99);
    await eventually(() => expect(proxy.stdout).toHaveLength(numbers.length));
    expect(new Set(proxy.stdout)).toEqual(new Set(numbers.map(lineOf)));
  },
);

test('log lines that wait for a slow reader are not overwritten by later ones', async () => {
  const config = `
    frontend web
      bind 127.0.0.1:{{port}}
      log stdout format raw local0
      log-format %HU
      http-request return status 204`;
  const proxy = await startProxy({ config });
  const paths = Array.from({ length: 900 }, (_, n) => `/${n}/`.padEnd(900, 'x'));
  proxy.child.stdout.pause();
  await askAll(proxy, paths);
  proxy.child.stdout.resume();
  await eventually(() => expect(proxy.stdout).toHaveLength(paths.length));
  expect(new Set(proxy.stdout)).toEqual(new Set(paths));
});
