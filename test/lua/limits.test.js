import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { checkConfig, connect, eventually, httpOrigin, startProxy, tcpOrigin, tempDir } from '../support/index.js';
import { scripts } from './scripts.js';

const FAULTS = {
  nil: /Lua function 'nil': runtime error: faults.lua:4: attempt to index a nil value/,
  loop: /Lua function 'loop': execution timeout from faults.lua:5/,
  caught: /Lua function 'caught': execution timeout from faults.lua:[36]/,
  nested: /Lua function 'nested': execution timeout from faults.lua:[37]/,
  sort: /Lua function 'sort': execution timeout from faults.lua:3, faults.lua:8/,
  hog: /Lua function 'hog': (out of memory error|runtime error: .*not enough memory) from faults.lua:9/,
  exit: /Lua function 'exit': runtime error: faults.lua:11: a script cannot end the proxy/,
  forged: /Lua function 'forged': runtime error: faults.lua:12: 'a..b' is not a valid header name/,
};

test('a fault ends only its own call, and the log says where it was', async () => {
  const proxy = await startProxy({
    origins: { app: await httpOrigin() },
    files: scripts('faults.lua'),
    config: `
      global
        log stdout format raw local0
        tune.lua.session-timeout 300ms
        tune.lua.burst-timeout 10s
        tune.lua.service-timeout 10s
        tune.lua.task-timeout 10s
        tune.lua.forced-yield 5000
        tune.lua.maxmem 4
        lua-load faults.lua
      listen web
        bind 127.0.0.1:{{port}}
        log global
        ${[...Object.keys(FAULTS), 'deep'].map((name) => `http-request lua.${name} if { path /${name} }`).join('\n')}
        http-request set-header x-a %[lua.loop]%[lua.sleep] if { path /fetches }
        http-request use-service lua.broken if { path /broken }
        http-response set-header x-count %[lua.count]
        server app {{app}}`,
  });
  const workers = await proxy.workers();
  let count = 0;
  const isServed = async (path) =>
    expect(await proxy.request(path)).toMatchObject({ body: 'ok', headers: { 'x-count': `${++count}` } });
  for (const [name, complaint] of Object.entries(FAULTS)) {
    await isServed(`/${name}`);
    await proxy.logLine(complaint);
  }
  await isServed('/deep');
  await isServed('/fetches');
  await proxy.logLine("Lua sample-fetch 'loop': execution timeout from faults.lua:13");
  await proxy.logLine("Lua sample-fetch 'sleep': runtime error: faults.lua:14: yield not allowed");
  expect((await proxy.request('/broken')).status).toBe(500);
  await proxy.logLine("Lua applet http '<lua.broken>': runtime error: faults.lua:15: no luck");
  await proxy.logLine('Lua task: runtime error: faults.lua:16: in a task');
  await isServed('/');
  expect(await proxy.workers()).toEqual(workers);
});

test('a script that computes lets other requests pass, and one whose client leaves is given up', async () => {
  const silent = await tcpOrigin(() => {});
  const proxy = await startProxy({
    origins: { silent },
    files: {
      'a.lua': `
        core.register_service('busy', 'http', function(applet)
          core.Info('spinning')
          while not released do end
          applet:start_response()
        end)
        core.register_fetches('release', function() released = true end)
        core.register_action('hang', { 'http-req' }, function() core.httpclient():get({ url = 'http://{{silent}}' }) end)
        core.register_fetches('churn', function(txn)
          for _, server in pairs(core.backends.app.servers) do txn:set_priv(('x'):rep(10000) .. server.name) break end
          collectgarbage()
          collectgarbage()
          return collectgarbage('count') // 1
        end)`,
    },
    config: `
      global
        tune.lua.service-timeout 0
        tune.lua.log.loggers off
        tune.lua.log.stderr on
        lua-load a.lua
      frontend web
        bind 127.0.0.1:{{port}}
        option abortonclose
        http-request use-service lua.busy if { path /busy }
        http-request lua.hang if { path /hang }
        http-request return status 200 hdr x-kb %[lua.churn] if { path /churn }
        http-request return status 200 hdr x-a %[lua.release]
      backend app
        server-template s 20 127.0.0.1:1`,
  });
  const busy = proxy.request('/busy');
  await eventually(() => /^\[info\] \d+\/\d+ \(\d+\) : spinning$/m.test(proxy.stderr));
  await proxy.request('/release');
  expect((await busy).status).toBe(200);

  const client = await connect(proxy.port);
  client.send('GET /hang HTTP/1.1\r\nhost: a\r\n\r\n');
  const [waiting] = await eventually(() => silent.connections.length > 0 && silent.connections);
  client.close();
  await waiting.readToEnd();

  const kilobytes = async () => Number((await proxy.request('/churn')).headers['x-kb']);
  const first = await kilobytes();
  for (let round = 0; round < 50; round++) await kilobytes();
  expect(await kilobytes()).toBeLessThan(first + 20);
});

test('a reload starts the scripts afresh, and a bad script or module is refused', async () => {
  const script = `
    local word, count = require('word'), 0
    core.register_service('say', 'http', function(applet)
      count = count + 1
      applet:start_response()
      applet:send(applet:receive() .. word .. count)
    end)
    core.register_task(function() while true do core.set_map('virt@tasks', word, 'runs') core.msleep(5) end end)`;
  const proxy = await startProxy({
    files: { 'main.lua': script, 'lib/word.lua': "return 'old'" },
    config: `
      global
        lua-prepend-path lib/?.lua
        lua-load main.lua
      frontend web
        bind 127.0.0.1:{{port}}
        http-request deny if { path,map(virt@tasks) -m found }
        http-request use-service lua.say`,
  });
  const said = async () => (await proxy.request('/')).body;
  expect(await said()).toBe('old1');

  const refusal = async (files) => {
    const { ok, output } = await proxy.reload(undefined, files);
    expect(ok).toBe(false);
    return output;
  };
  expect(await refusal({ 'main.lua': 'local a\nif a' })).toMatch(/haproxy.cfg:4\].*main.lua:2: 'then' expected/);
  expect(await refusal({ 'main.lua': script, 'lib/word.lua': 'return (' })).toMatch(
    /lib\/word.lua:1: unexpected symbol/,
  );
  expect(await said()).toBe('old2');

  const slow = await connect(proxy.port);
  slow.send('POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 1\r\n\r\n');
  await slow.readUntil('\r\n\r\n');
  expect((await proxy.reload(undefined, { 'lib/word.lua': "return 'new'" })).ok).toBe(true);
  expect(await said()).toBe('new1');
  slow.send('>');
  expect(await slow.readUntil('0\r\n\r\n')).toContain('>old3');

  await proxy.reload();
  expect(await said()).toBe('new1');
  expect(
    await eventually(async () => /\w+ runs\n\n$/.exec(await proxy.command('show map virt@tasks'))?.input ?? false),
  ).not.toContain('old');
});

test('lua-load is one state whatever nbthread says, and lua-load-per-thread one for each worker', async () => {
  const config = (keyword) => `
    global
      nbthread 2
      ${keyword} count.lua
    frontend web
      bind 127.0.0.1:{{port}}
      http-request return status 200 hdr x-count %[lua.count]`;
  const files = {
    'count.lua': `
      local count = 0
      core.register_fetches('count', function() count = count + 1 return count end)
      core.register_task(function() print('task of thread ' .. core.thread) end)`,
  };
  const proxy = await startProxy({ files, config: config('lua-load') });
  const counts = await Promise.all(
    Array.from({ length: 20 }, async () => (await proxy.request('/')).headers['x-count']),
  );
  expect(new Set(counts).size).toBe(20);
  expect(proxy.stderr).toMatch(/one Lua state for the whole proxy, so there is one worker and not 2/);
  await proxy.reload(config('lua-load-per-thread'));
  for (const thread of [0, 1, 2]) await proxy.logLine(`task of thread ${thread}`);
  expect(proxy.stdout.filter((line) => line.endsWith('thread 0'))).toHaveLength(1);
  expect(await proxy.workers()).toHaveLength(2);
});

test("Lua's engine is neither read nor compiled until a config has a script", async () => {
  const spy = join(tempDir(), 'spy.cjs');
  writeFileSync(
    spy,
    `const fs = require('node:fs');
    const note = (what) => fs.appendFileSync(__filename + '.seen', what + ' ');
    const { readFileSync } = fs;
    fs.readFileSync = (path, ...rest) => (/wasmoon.*wasm$/.test(path) && note('read'), readFileSync(path, ...rest));
    require('node:module').syncBuiltinESMExports();
    WebAssembly.Module = new Proxy(WebAssembly.Module, { construct: (...args) => (note('compiled'), Reflect.construct(...args)) });
    note('started');`,
  );
  const seen = () => [...new Set(readFileSync(`${spy}.seen`, 'utf8').trim().split(' '))];
  const config = (global, value) =>
    `global\n${global}\nfrontend web\n bind 127.0.0.1:{{port}}\n http-request return hdr x-value %[${value}]`;
  const proxy = await startProxy({
    env: { NODE_OPTIONS: `--require=${spy}` },
    files: { 'one.lua': "core.register_fetches('one', function() return 1 end)" },
    config: config('', 'int(0)'),
  });
  expect([(await proxy.request('/')).headers['x-value'], seen()]).toEqual(['0', ['started']]);
  await proxy.reload(config('lua-load one.lua', 'lua.one'));
  expect([(await proxy.request('/')).headers['x-value'], seen()]).toEqual(['1', ['started', 'read', 'compiled']]);
});

describe('a config is refused', () => {
  const script = `
    core.register_action('act', { 'http-req' }, print, 1)
    core.register_fetches('fetch', print)
    core.register_service('raw', 'tcp', print)`;

  test('for each misuse of a name, with its line', async () => {
    const lines = {
      'http-request lua.atc a': "unknown action 'lua.atc': no script registers it; did you mean 'lua.act'",
      'http-request lua.act': "'lua.act' expects 1 argument(s), but has 0",
      'http-request use-service lua.raw': "so it belongs to 'tcp-request content'",
      'http-request deny if { lua.fetch,lua.none -m found }': "unknown converter 'lua.none'",
      'http-response lua.act a': "it is registered for 'http-request'",
      'filter lua.none': "unknown filter 'lua.none'",
    };
    const config = `global\n lua-load a.lua\nfrontend web\n bind :1\n${Object.keys(lines).join('\n')}`;
    const { output } = await checkConfig('fairlead', config, { files: { 'a.lua': script } });
    for (const [index, complaint] of Object.values(lines).entries())
      expect(output.split('\n').find((line) => line.includes(`cfg:${index + 5}]`))).toContain(complaint);
  });

  test.each([
    [
      'an init function fails',
      '',
      "core.register_init(function() error('no ' .. core.frontends.web.name) end)",
      'a.lua:1: no web',
    ],
    ['a module is written in C', 'lua-prepend-path ?.so cpath', "require('fast')", "'fast.so' is written in C"],
    ['a library was left out', 'tune.lua.openlibs string,math', "io.write(('a'):upper())", "(global 'io')"],
    ['a name is registered twice', '', `${script}\n${script}`, "'lua.act' is registered more than once"],
  ])('when %s', async (_, setting, text, complaint) => {
    const config = `global\n${setting}\n lua-load a.lua\nfrontend web\n bind :1`;
    const { ok, output } = await checkConfig('fairlead', config, { files: { 'a.lua': text, 'fast.so': 'ELF' } });
    expect([ok, output]).toEqual([false, expect.stringContaining(complaint)]);
  });
});
