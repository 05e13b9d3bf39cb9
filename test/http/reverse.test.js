// Reverse HTTP: a server connects to the proxy in front of it, which then sends it requests.
import { expect, test } from 'vitest';
import { haproxyIsAtLeast } from '../support/engines.js';
import { checkConfig, eventually, freePort, startProxy } from '../support/index.js';

const GLOBAL = 'global\n  expose-experimental-directives';
const edgeConfig = (port) => `${GLOBAL}
  listen public
    bind 127.0.0.1:{{port}}
    server device rhttp@ pool-conn-name hdr(x-device) idle-ping 10s
  frontend devices
    bind 127.0.0.1:${port} proto h2 accept-proxy name one
    tcp-request session attach-srv public/device name so_name`;
const deviceConfig = (port, text) => `${GLOBAL}
  frontend web
    bind rhttp@edge/gate nbconn 2 idle-ping 10s
    http-request return status 200 content-type text/plain lf-string "${text} %[path]"
  backend edge
    server gate 127.0.0.1:${port} proto h2 send-proxy-v2`;
const ask = (edge, name) => edge.request({ path: '/x', headers: { 'x-device': name } });
const answers = (edge, name, body) => eventually(async () => expect((await ask(edge, name)).body).toBe(body));

for (const [edgeEngine, deviceEngine] of [
  ['fairlead', 'fairlead'],
  ['haproxy', 'fairlead'],
  ['fairlead', 'haproxy'],
]) {
  test.skipIf(edgeEngine !== deviceEngine && !haproxyIsAtLeast('3.2'))(
    `${edgeEngine} sends requests by name over connections that ${deviceEngine} has opened (since: 3.2)`,
    async () => {
      const port = await freePort();
      const edge = await startProxy({ engine: edgeEngine, config: edgeConfig(port) });
      expect((await ask(edge, 'one')).status).toBe(503);
      const device = await startProxy({ engine: deviceEngine, config: deviceConfig(port, 'one') });
      await answers(edge, 'one', 'one /x');
      expect((await ask(edge, 'two')).status).toBe(503);
      await device.stop();
      await eventually(async () => expect((await ask(edge, 'one')).status).toBe(503));
    },
  );
}

test('the connections are opened when the other side comes, and follow a reload', async () => {
  const port = await freePort();
  const device = await startProxy({ config: deviceConfig(port, 'one') });
  const edge = await startProxy({ config: edgeConfig(port) });
  await answers(edge, 'one', 'one /x');
  await eventually(async () => expect(await device.command('show info')).toContain('CurrConns: 2\n'));
  await device.reload(deviceConfig(port, 'new'));
  expect((await ask(edge, 'one')).body).toBe('new /x');
  await device.reload('frontend web\n  bind 127.0.0.1:{{port}}');
  await eventually(async () => expect((await ask(edge, 'one')).status).toBe(503));
});

test('names what is wrong with a config', async () => {
  const { output } = await checkConfig(
    'fairlead',
    `${GLOBAL}
    frontend a
      bind 127.0.0.1:{{port}} proto h2
      bind rhttp@b/none
      bind rhttp@b/plain
      tcp-request session attach-srv b/plain
      tcp-request session attach-srv b/reversed name src
    backend b
      server plain 127.0.0.1:1
      server reversed rhttp@`,
  );
  for (const text of ["no server 'b/none'", 'needs HTTP/2', "whose address is 'rhttp@'", "needs a 'name' if"])
    expect(output).toContain(text);
});
