import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { FairQueue } from '../../controller/waf/fair-queue.ts';
import { fairlead } from '../support/controller.js';
import { BROWSER, lacksFirewall, startFirewall, TEST_REQUEST } from '../support/firewall.js';
import { eventually, httpOrigin, onBoth, startProxy, tempDir } from '../support/index.js';
import { freePort } from '../support/ports.js';
import * as spop from '../support/spop.js';

/** Asks about one request on a connection of its own, and gives the variables of the answer. */
function ask(path, args) {
  const socket = connect(path);
  const request = { method: 'GET', target: '/', headers: Buffer.from([0, 0]), ...args };
  socket.write(spop.frame(spop.HELLO, spop.pairs({ 'supported-versions': '2.0', 'max-frame-size': 200_000 })));
  socket.write(spop.frame(spop.NOTIFY, spop.message('request', request), { streamId: 1, frameId: 1 }));
  return new Promise((resolve) =>
    spop.readFrames(socket, ({ type, fields }) => type === spop.ACK && resolve(fields)),
  ).finally(() => socket.destroy());
}

const rulesOf = (count, write) =>
  `SecRuleEngine On\n${Array.from({ length: count }, (_, at) => write(at + 1)).join('\n')}\n`;

describe.skipIf(lacksFirewall())('fairlead waf', { timeout: 180_000 }, () => {
  onBoth("guards a proxy with the manual's config", async (engine, shared) => {
    const manual = readFileSync(new URL('../../docs/firewall.md', import.meta.url), 'utf8');
    const [config, file] = [/```haproxy\n(.*?)```/s, /```\n(# waf.conf\n\[waf\].*?)```/s].map(
      (block) => block.exec(manual)[1],
    );
    shared.port ??= await freePort();
    shared.agent ??= await startFirewall(`--listen=127.0.0.1:${shared.port}`);
    const proxy = await startProxy({
      engine,
      origins: { app: await httpOrigin() },
      files: { 'waf.conf': file },
      config: config
        .replace(':8080', '127.0.0.1:{{port}}')
        .replace('10.0.0.1:80', '{{app}}')
        .replace('12345', shared.port),
    });
    await eventually(() => proxy.command('show info'));
    const status = async (path, body) => {
      const headers = { host: 'shop.test', ...BROWSER, ...(body && { 'content-type': 'application/json' }) };
      return (await proxy.request({ path, headers, body, method: body ? 'POST' : 'GET' })).status;
    };
    const statuses = [await status('/'), await status(TEST_REQUEST)];
    statuses.push(await status('/', '{"a":1}'), await status('/', '{"a":"<script>alert(1)</script>"}'));
    expect(statuses).toEqual([200, 403, 200, 403]);
  });

  test("one tenant's endless, greedy or broken rules get no verdict, and leave another's alone", async () => {
    const folder = tempDir();
    const files = {
      endless: rulesOf(2000, (id) => `SecRule ARGS "@rx ^(?:a|aa)+b" "id:${id},phase:1,deny"`),
      greedy: rulesOf(40, (id) => `SecAction "id:${id},phase:1,pass,nolog,setvar:'tx.a=x%{tx.a}%{tx.a}'"`),
      broken: 'SecRule ARGS "unfinished',
      good: rulesOf(1, () => 'SecRule ARGS "bad" "id:7,phase:1,deny,status:406"'),
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, `${name}.conf`), text);
    const socket = join(folder, 'waf.sock');
    const agent = await startFirewall(`--listen=${socket}`, `--rules-dir=${folder}`, '--deadline=3');
    const quiet = () => ask(socket, { route: 'quiet/shop', rules: 'good.conf', target: '/?a=bad' });
    const verdict = { 'txn.status': 'int64 406', 'txn.rule': 'int64 7', 'txn.location': null };
    const loud = (name) =>
      ask(socket, { route: `loud/${name}`, rules: `${name}.conf`, target: `/?a=${'a'.repeat(60)}cb` });

    const endless = loud('endless');
    expect(await Promise.race([endless, quiet()])).toEqual(verdict);
    expect(await endless).toEqual({});
    await eventually(() => agent.output.includes('took more than 3000 ms'));
    for (const [name, fault] of Object.entries({
      greedy: /inspector ended/,
      broken: /rules do not load/,
      gone: /ENOENT/,
    })) {
      await eventually(
        async () => {
          expect(await loud(name)).toEqual({});
          expect(agent.output).toMatch(fault);
        },
        { timeout: 90_000 },
      );
      expect(await quiet()).toEqual(verdict);
    }
    expect(await ask(socket, { rules: '../good.conf' })).toEqual({});
    expect(await ask(socket, { headers: Buffer.from([9]) })).toEqual({});
    expect(await quiet()).toEqual(verdict);
    expect(await agent.stop()).toBe(0);
  });

  test("passes HTTP/3, and keeps a client's line break out of a redirect", async () => {
    const [folder, socket] = [tempDir(), join(tempDir(), 'waf.sock')];
    writeFileSync(join(folder, 'away.conf'), 'SecRuleEngine On\nSecAction "id:1,phase:1,redirect:/%{ARGS.to}"');
    await startFirewall(`--listen=${socket}`, `--rules-dir=${folder}`);
    const fields = Object.entries({ host: 'shop.test', ...BROWSER }).flat();
    const headers = Buffer.from(`${fields.map((text) => String.fromCharCode(text.length) + text).join('')}\0\0`);
    const statusOf = async (version) => (await ask(socket, { headers, version }))['txn.status'];
    expect([await statusOf('3.0'), await statusOf('4.0')]).toEqual(['int64 0', 'int64 403']);
    const moved = await ask(socket, { rules: 'away.conf', target: '/?to=a%0d%0ab' });
    expect(moved['txn.location']).toContain('/a%0D%0Ab');
  });

  test('says why it cannot start', async () => {
    const folder = tempDir();
    const { status, stderr } = await fairlead(['waf', `--listen=${folder}/waf.sock`, `--core-rules=${folder}`]);
    expect([status, stderr]).toEqual([1, expect.stringContaining(`the Core Rule Set is not in ${folder}`)]);
  });
});

test('the tenant that has had least time goes next, and a slow one never gets the last inspector', () => {
  const queue = new FairQueue();
  for (const name of ['slow', 'slow', 'slow', 'quick', 'quick']) queue.add(name, name, 0);
  const run = (last) => {
    const next = queue.take(last);
    next?.done(next.item === 'slow' ? 1000 : 1);
    return next?.item;
  };
  expect([false, false, false, true, false].map(run)).toEqual(['slow', 'quick', 'quick', undefined, 'slow']);
});
