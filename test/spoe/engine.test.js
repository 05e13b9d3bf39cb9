import { expect, test } from 'vitest';
import { connect, eventually, httpOrigin, onBoth, startProxy } from '../support/index.js';
import {
  ACK,
  AGENT_DISCONNECT,
  agentHello,
  DISCONNECT,
  frame,
  HELLO,
  pairs,
  spopAgent,
  uint32,
} from '../support/spop.js';

const agentSection = (name, lines) => `
  [${name}]
  spoe-agent ${name}-agent
    use-backend agents
    option var-prefix x
    option set-on-error error
    timeout hello 20s
    timeout idle 50s
    timeout processing 20s
    ${lines}`;

const REPLY = 'http-request return status 200 content-type text/plain lf-string';
const bodyOf = async (proxy, options) => (await proxy.request(options)).body;

async function start(engine, agent, config, spoe, origins) {
  const proxy = await startProxy({
    engine,
    origins: { agent, ...origins },
    files: { 'spoe.conf': `${spoe}\n` },
    config: `
  global
    log stdout format short local0
  backend agents
    mode tcp
    retries 0
    server a {{agent}}
  ${config}`,
  });
  await eventually(() => proxy.command('show info'));
  return proxy;
}

/** One group with the path in it, and an answer that shows what the agent has set. */
const startGroup = (engine, agent, lines = '', backend = '') =>
  start(
    engine,
    agent,
    `${backend}
  frontend web
    bind 127.0.0.1:{{port}}
    http-request send-spoe-group e g
    filter spoe engine e config spoe.conf
    ${REPLY} "%[var(txn.x.a)]/%[var(txn.x.error)]"`,
    `${agentSection('e', `groups g\n${lines}`)}
  spoe-group g
    messages m
  spoe-message m
    args path=path`,
  );
const pathOf = ({ items }) => items[0][1][0][1].slice('str '.length);

onBoth('sends each event of a frontend, a backend and a listen section in its turn', async (engine) => {
  const moments = ['client-session', 'frontend-tcp-request', 'frontend-http-request', 'backend-tcp-request'];
  moments.push('backend-http-request', 'server-session', 'tcp-response', 'http-response');
  const section = (name, list) =>
    agentSection(name, `messages ${list.join(' ')}`) +
    list.map((each) => `\nspoe-message ${each}\n args ${name}=var(txn.at)\n event on-${each}`).join('');
  const rules = (side) => `
    tcp-request content set-var(txn.at) str(${side}-tcp)
    http-request set-var(txn.at) str(${side}-http)
    http-response set-var(txn.at) str(${side}-response)`;
  const agent = await spopAgent();
  const proxy = await start(
    engine,
    agent,
    `frontend web
    bind 127.0.0.1:{{port}}
    filter spoe engine f config spoe.conf ${rules('front')}
    default_backend app
  backend app
    filter spoe engine b config spoe.conf ${rules('back')}
    server app {{app}}
  listen both
    bind 127.0.0.1:{{port:both}}
    filter spoe engine l config spoe.conf ${rules('listen')}
    server app {{app}}
  listen raw
    mode tcp
    bind 127.0.0.1:{{port:raw}}
    filter spoe engine l config spoe.conf
    server app {{app}}`,
    section('f', moments) + section('b', [...moments.slice(3, 5), moments[7]]) + section('l', moments),
    { app: await httpOrigin() },
  );
  const seen = [];
  for (const port of Object.values(proxy.ports)) {
    expect(await (await fetch(`http://127.0.0.1:${port}`)).text()).toBe('ok');
    seen.push(agent.notified.splice(0).map(({ items }) => items.flat(3).join(' ').trim()));
  }
  expect(seen[0].slice(2, 7)).toEqual([
    'frontend-http-request f str front-tcp',
    'backend-tcp-request f str front-http',
    'backend-tcp-request b str front-http',
    'backend-http-request f str back-tcp',
    'backend-http-request b str back-tcp',
  ]);
  expect(seen.map(({ length }) => length)).toEqual([11, 6, 4]);
  return seen;
});

onBoth('sends values of each type, and sets and unsets variables in each scope', async (engine) => {
  const agent = await spopAgent(() => ({
    'txn.text': 'caf\xe9',
    'txn.big': -(2n ** 62n) - 1n,
    'txn.old': undefined,
    'txn.bytes': Buffer.from([0, 255]),
    'sess.ip': [6, 10, 0, 0, 1],
    'req.flag': true,
    'res.early': 1,
    'proc.shared': uint32(300),
  }));
  const shown = ['txn.x.text),hex', 'txn.x.big)', 'txn.x.old)', 'txn.x.bytes),hex', 'sess.x.ip)', 'req.x.flag)'];
  const proxy = await start(
    engine,
    agent,
    `frontend web
    bind 127.0.0.1:{{port}}
    option http-buffer-request
    filter spoe config spoe.conf
    tcp-request content set-var(txn.x.old) str(old)
    ${REPLY} "${[...shown, 'res.x.early)', 'proc.x.shared)'].map((each) => `%[var(${each}]`).join('/')}"`,
    `${agentSection('e', 'messages all some').replace('[e]', '')}
  spoe-message all
    args n=int(-3) int(9007199254740993) bool(1) none=req.hdr(none) method src ipv6(::1)
    args body=req.body text=str(a=b)
    event on-frontend-http-request
  spoe-message some
    acl wanted path /wanted
    event on-frontend-http-request if wanted`,
  );
  expect(await bodyOf(proxy, { method: 'POST', body: 'hi' })).toBe(
    '636166E9/-4611686018427387905//00FF/10.0.0.1/1//300',
  );
  await proxy.request('/wanted');
  expect(agent.notified.map(({ fields }) => Object.keys(fields))).toEqual([['all'], ['all', 'some']]);
  expect(agent.notified[0].fields.all.map(([, value]) => value).slice(0, 6)).toEqual([
    'int64 -3',
    'int64 9007199254740993',
    true,
    null,
    'str POST',
    'ipv4 127.0.0.1',
  ]);
  return agent.notified.map(({ items }) => items);
});

onBoth(
  'tells each failure of an agent by its code, and logs it',
  async (engine) => {
    const goodbye = (code) => frame(AGENT_DISCONNECT, pairs({ 'status-code': uint32(code), message: 'no' }));
    const answers = {
      '/close': ({ socket }) => socket.end(),
      '/goodbye': ({ socket }) => socket.end(goodbye(42)),
      '/odd-frame': (call) => [call.socket.write(frame(55, [], call)), call.ack({ 'txn.a': 1 })],
    };
    let hello = agentHello();
    const agent = await spopAgent((call) => void answers[pathOf(call)](call), { hello: () => hello });
    const proxy = await startGroup(engine, agent, 'log global\nmax-frame-size 1000');
    const results = [];
    const ask = async (path, reply) => {
      hello = reply;
      results.push(await bodyOf(proxy, path));
    };
    const usual = agentHello({ 'max-frame-size': uint32(1000) });
    await ask('/close', usual);
    await ask('/goodbye', usual);
    await ask('/', agentHello({ version: '3.0' }));
    await ask('/', agentHello());
    await ask('/', goodbye(8));
    await ask('/', Buffer.from('HTTP/1.1 400 Bad Request\r\n\r\n'));
    await ask(`/${'x'.repeat(1100)}`, usual);
    await ask(`/${'x'.repeat(300)}`, agentHello({ 'max-frame-size': uint32(256) }));
    await ask('/odd-frame', usual);
    expect(results).toEqual(['/257', '/298', '/257', '/257', '/260', '/260', '/3', '/259', '1/']);
    await proxy.logLine(/^<4>SPOE: \[e-agent\] <GROUP:g> sid=\d+ st=298 \d+ \d+\/2$/);
    await proxy.logLine(/^<5>SPOE: \[e-agent\] <GROUP:g> sid=\d+ st=0 \d+ \d+\/9$/);
    const told = agent.frames.filter(({ type }) => type === DISCONNECT).slice(0, 2);
    expect(told.map(({ fields }) => fields['status-code'])).toEqual(['uint32 8', 'uint32 9']);
    const { 'engine-id': id, ...offer } = agent.frames[0].fields;
    expect(id).toMatch(/^str [\w-]{36}$/);
    return offer;
  },
  { since: '3.1' },
);

onBoth('a silent agent costs the time-out once, or for each event with continue-on-error', async (engine) => {
  const section = (name, more) => `${agentSection(name, `messages one two\ntimeout processing 100ms\n${more}`)}
    option set-total-time total
    option dontlog-normal
    log global
  spoe-message one
    event on-frontend-tcp-request
  spoe-message two
    event on-frontend-http-request`;
  const proxy = await start(
    engine,
    await spopAgent(() => {}),
    `frontend web
    bind 127.0.0.1:{{port}}
    filter spoe engine stops config spoe.conf
    filter spoe engine goes config spoe.conf
    ${REPLY} "%[var(txn.x.error)] %[var(txn.x.total)]"`,
    section('stops', '') + section('goes', 'option continue-on-error'),
  );
  const [error, total] = (await bodyOf(proxy)).split(' ').map(Number);
  expect([error, total >= 198]).toEqual([1, true]);
  await proxy.logLine('[goes-agent] <EVENT:on-frontend-http-request>');
  const lines = proxy.stdout.flatMap(
    (line) => /\[(\w+)-agent.*-(\w+)-request.* (st=\d+)/.exec(line)?.slice(1).join() ?? [],
  );
  expect(lines).toEqual(['stops,tcp,st=1', 'goes,tcp,st=1', 'goes,http,st=1']);
});

test('pipelined answers find their streams in any order, and one that nobody awaits harms none', async () => {
  const agent = await spopAgent((call) => (pathOf(call) === '/' ? {} : undefined), {
    hello: () => agentHello({ capabilities: 'async, pipelining' }),
  });
  const proxy = await startGroup('fairlead', agent);
  await proxy.request('/');
  const pending = ['/a', '/b', '/c'].map((path) => bodyOf(proxy, path));
  const leaving = await connect(proxy.port);
  leaving.send('GET /gone HTTP/1.1\r\nHost: a\r\n\r\n');
  await eventually(() => agent.notified.length === 5);
  leaving.close();
  agent.sockets[0].write(frame(ACK, [], { streamId: 99_999, frameId: 1 }));
  for (const call of agent.notified.slice(1).toReversed()) call.ack({ 'txn.a': pathOf(call) });
  expect(await Promise.all(pending)).toEqual(['/a/', '/b/', '/c/']);
  expect(agent.sockets.length).toBe(1);
});

test('without pipelining each frame has a connection to itself, up to maxconn, and those outlive a reload', async () => {
  let holds = true;
  const agent = await spopAgent(() => (holds ? undefined : { 'txn.a': 1 }));
  const more = 'backend limited\n mode spop\n server a {{agent}} maxconn 2';
  const proxy = await startGroup('fairlead', agent, 'use-backend limited', more);
  const pending = Array.from({ length: 4 }, () => bodyOf(proxy));
  await eventually(async () => /^limited,BACKEND,2,/m.test(await proxy.command('show stat')));
  await eventually(() => agent.notified.length === 2);
  holds = false;
  for (const call of agent.notified.slice()) call.ack({ 'txn.a': 1 });
  expect(await Promise.all(pending)).toEqual(Array(4).fill('1/'));
  const spoe = `${agentSection('e', 'groups g\nuse-backend limited')}\nspoe-group g\nmessages other\nspoe-message other\n`;
  expect((await proxy.reload(undefined, { 'spoe.conf': spoe })).ok).toBe(true);
  expect(await bodyOf(proxy)).toBe('1/');
  expect(agent.notified.at(-1).items).toEqual([['other', []]]);
  expect(agent.sockets.length).toBe(2);
});

test('a frame is sent again if the agent has closed an idle connection, and a dead agent fails at once', async () => {
  const agent = await spopAgent((call) => (agent.notified.length === 2 ? void call.socket.end() : { 'txn.a': 1 }));
  const more = 'backend again\n mode spop\n retries 1\n timeout connect 1s\n server a {{agent}}';
  const proxy = await startGroup('fairlead', agent, 'use-backend again', more);
  expect([await bodyOf(proxy), await bodyOf(proxy)]).toEqual(['1/', '1/']);
  expect(agent.notified.map(({ connection }) => connection)).toEqual([1, 1, 2]);
  agent.close();
  expect(await bodyOf(proxy)).toBe('/257');
});

onBoth(
  "an agents' backend reads the variables of the stream that waits, and an agent creates no process variable unasked",
  async (engine) => {
    const named = (name) => spopAgent(() => ({ 'txn.a': name, 'proc.listed': 1, 'proc.other': 1 }));
    const [agent, second] = [await named('first'), await named('second')];
    const proxy = await start(
      engine,
      agent,
      `backend chosen
    mode spop
    use-server second if { var(ptxn.path) -m str /second }
    server first {{agent}}
    server second {{second}} weight 0
  frontend web
    bind 127.0.0.1:{{port}}
    filter spoe engine e config spoe.conf
    http-request set-var(txn.path) path
    http-request send-spoe-group e g
    ${REPLY} %[var(txn.x.a)]`,
      `${agentSection('e', 'groups g\nuse-backend chosen\nregister-var-names listed')}\nspoe-group g\nmessages m\nspoe-message m`,
      { second },
    );
    expect([await bodyOf(proxy, '/'), await bodyOf(proxy, '/second')]).toEqual(['first', 'second']);
    await eventually(async () => (await proxy.command('get var proc.x.listed')).includes('value=<1>'));
    expect(await proxy.command('get var proc.x.other')).toMatch(/not found/);
  },
  { since: '3.1' },
);

onBoth('option spop-check passes an agent, and fails whatever else answers', async (engine) => {
  const good = await spopAgent();
  const origins = { good, old: await spopAgent(undefined, { hello: () => agentHello({ version: '9.0' }) }) };
  const proxy = await startProxy({
    engine,
    origins,
    config: `
  frontend web
    bind 127.0.0.1:{{port}}
  backend agents
    mode tcp
    option spop-check
    timeout check 20s
    server good {{good}} check inter 500ms
    server old {{old}} check inter 500ms`,
  });
  await eventually(async () => /good,.*,UP,.*L7OK[^]*old,.*,DOWN,.*L7RSP/.test(await proxy.command('show stat')));
  expect(good.frames[0]).toMatchObject({ type: HELLO, fields: { healthcheck: true } });
  return good.frames[0].fields;
});

test('x-wait-for-body and x-max-frame-size take a body beyond tune.bufsize to the agent, and all of it to the server', async () => {
  const agent = await spopAgent(undefined, { hello: () => agentHello({ 'max-frame-size': uint32(200_000) }) });
  const app = await httpOrigin();
  const proxy = await start(
    'fairlead',
    agent,
    `listen web
    bind 127.0.0.1:{{port}}
    filter spoe engine e config spoe.conf
    http-request x-wait-for-body 100000
    http-request send-spoe-group e g
    server app {{app}}`,
    `${agentSection('e', 'groups g\nx-max-frame-size 200k')}\nspoe-group g\nmessages m\nspoe-message m\nargs x-req.body,bytes(0,100000)`,
    { app },
  );
  for (const size of [70_000, 900_000]) {
    const body = 'abcdefg'.repeat(size).slice(0, size);
    expect((await proxy.request({ method: 'POST', body })).status).toBe(200);
    expect(agent.notified.at(-1).fields.m[0][1] === `bin ${body.slice(0, 100_000)}`).toBe(true);
    expect(app.requests.at(-1).body === body).toBe(true);
  }
});
