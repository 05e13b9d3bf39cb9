import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { fairlead, startFairlead, writeManifests } from '../support/controller.js';
import { ENGINES } from '../support/engines.js';
import { BROWSER, entriesIn, lacksFirewall, TEST_REQUEST } from '../support/firewall.js';
import { gateway, gatewayClass, httpRoute } from '../support/gateway-objects.js';
import { httpOrigin, request, tempDir } from '../support/index.js';
import { custom, site } from '../support/objects.js';
import { freePort } from '../support/ports.js';
import { lacks } from '../support/programs.js';

const guarded = (name, app, firewall, rules) =>
  site(name, app, {
    annotations: { 'fairlead.dev/firewall': firewall, ...(rules && { 'fairlead.dev/firewall-rules': rules }) },
  });
const childrenOf = (pid) => readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g).map(Number);
const agentOf = ({ child }) =>
  childrenOf(child.pid).find((pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('\0waf\0'));

async function start(objects, ...flags) {
  const file = join(tempDir(), 'objects.json');
  writeManifests(file, objects);
  const run = await startFairlead(['run', `--manifests=${file}`, ...flags]);
  const status = async (name, path) => (await run.get(`${name}.test`, path, { headers: BROWSER })).status;
  return { run, status, write: (...next) => writeManifests(file, next) };
}

describe.skipIf(lacksFirewall())('fairlead run', { timeout: 180_000 }, () => {
  test('starts the firewall when a route asks, has rules live with their route, and closes it while the agent is away', async () => {
    const app = await httpOrigin();
    const { run, status, write } = await start(site('open', app));
    expect(agentOf(run)).toBeUndefined();

    const clash = 'SecRule ARGS "x" "id:932160,phase:2,deny"';
    write(
      site('open', app),
      guarded('shop', app, 'block'),
      guarded('watched', app, 'detect'),
      guarded('bad', app, 'block', clash),
    );
    const first = await run.until(async () => {
      const answer = await status('shop', TEST_REQUEST);
      return answer !== 404 && answer;
    });
    expect([first, await status('shop', '/'), await status('watched', TEST_REQUEST)]).toEqual([403, 200, 200]);
    expect(await status('bad', '/')).toBe(503);
    expect(run.output).toMatch(/set aside.*the firewall cannot load its rules: .*932160 is duplicated/);
    const { body } = await run.health('/metrics');
    expect(body).toContain('fairlead_waf_requests_total{route="default/shop",result="blocked"} 1\n');
    expect(body).toContain('fairlead_waf_rule_matches_total{route="default/watched",rule="932160"} 1\n');
    await run.until(() => entriesIn(run.output).some(({ msg, rule }) => msg === 'blocked' && rule === 949110));

    // A controller that is stopped cannot start the agent again.
    const agent = agentOf(run);
    run.child.kill('SIGSTOP');
    process.kill(agent, 'SIGKILL');
    const whileAway = [await status('shop', '/'), await status('watched', '/'), await status('open', '/')];
    run.child.kill('SIGCONT');
    expect(whileAway).toEqual([503, 200, 200]);
    await run.until(async () => (await status('shop', '/')) === 200);
  });

  test.for(ENGINES)("guards a Gateway's route by a RoutePolicy, on %s", async (engine, { skip }) => {
    skip(engine === 'haproxy' && lacks('haproxy'));
    const [app, port] = [await httpOrigin(), await freePort()];
    const route = (name) =>
      httpRoute(`default/${name}`, ['edge'], 'shop', { matches: [{ path: { value: `/${name}` } }] });
    const targetRefs = [{ group: 'gateway.networking.k8s.io', kind: 'HTTPRoute', name: 'guarded' }];
    const policy = custom('RoutePolicy', 'firewall', { targetRefs, firewall: 'block' });
    const objects = [gatewayClass(), gateway('default/edge', [port]), route('guarded'), route('open'), policy];
    await start([...objects, site('shop', app)], '--gateway-addresses=127.0.0.1/32', `--engine=${engine}`);
    const status = async (path) => (await request(port, { path, headers: { host: 'shop.test', ...BROWSER } })).status;
    const paths = ['/guarded', `/guarded${TEST_REQUEST}`, `/open${TEST_REQUEST}`];
    expect(await Promise.all(paths.map(status))).toEqual([200, 403, 200]);

    // These are longer than what is inspected, and nothing says so beforehand.
    const headers = {
      host: 'shop.test',
      ...BROWSER,
      'content-type': 'application/json',
      'transfer-encoding': 'chunked',
    };
    const upload = async (exec) => {
      const chunk = JSON.stringify({ exec, padding: 'a'.repeat(140_000) });
      const body = `${chunk.length.toString(16)}\r\n${chunk}\r\n0\r\n\r\n`;
      return (await request(port, { method: 'POST', path: '/guarded', headers, body })).status;
    };
    expect([await upload('nothing'), await upload('/bin/bash')]).toEqual([200, 403]);
  });
});

test('check and explain speak of the firewall', async () => {
  const [file, app] = [join(tempDir(), 'objects.json'), { address: '127.0.0.1:1', port: 1 }];
  writeManifests(file, [guarded('shop', app, 'block'), guarded('bad', app, 'block', 'SecAction "id:1,dney"')]);
  const checked = await fairlead(['check', `--manifests=${file}`]);
  expect([checked.status, checked.stdout]).toEqual([1, expect.stringMatching(/line 1: the action "dney".*deny\?/)]);
  const { stdout } = await fairlead(['explain', 'http://shop.test/', `--manifests=${file}`]);
  expect(stdout).toContain('nothing that the firewall refuses, by the OWASP Core Rule Set');
});
