import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createCa } from '../support/certificates.js';
import { eventually, freePort, httpOrigin, onBoth, startProxy, tcpOrigin, tempDir } from '../support/index.js';
import { event, events, ROUTER, send, serverFor, stateBecomes, states } from './support.js';

const COMMANDS = `
  show backend; show servers state; show servers state nothing
  disable server web/a; show servers state shadow; enable server web/a
  set server web/a state drain; set server web/a state ready; set server web/a state maint; set server web/a state ready
  set server web/a state x; set server web/a x; set server web; set server none/a; set server web/none
  disable health web/a; set server web/a health down; set server web/a state drain; set server web/a state ready
  set server web/a health up; set server web/a health stopping; set server web/a health up; set server web/a health x
  set server web/a health down; disable server web/a; enable server web/a; enable health web/a
  set server shadow/a health up; enable health shadow/a; enable agent web/a; disable agent web/a
  set server web/a agent up; set server web/spare agent down; set server web/spare agent up; set server web/spare agent x
  get weight web/a; get weight #3/#1; set weight web/a 50%; get weight web/a; set weight web/a 300; set weight web/a -1
  set weight web/a; set server web/a weight 5000%; get weight web/a; set weight fixed/a 2; set weight fixed/a 0; set weight fixed/a 100%
  set server web/plain addr 127.0.0.2; set server web/plain addr; set server web/plain fqdn a.test; set server web/plain ssl on
  set server web/a check-port CLOSED; set server web/a check-addr 127.0.0.1 port CLOSED; set server web/a check-addr
  set server web/spare agent-addr 127.0.0.1 port CLOSED; set server web/spare agent-port CLOSED; set server web/spare agent-send hi
  set server web/a agent-send hi; set maxconn server web/a 7; set maxconn server web/a
  set maxconn frontend router 7; set maxconn frontend none 7; set maxconn frontend router; set maxconn frontend router -1
  set maxconn global; set rate-limit sessions global; shutdown sessions server web/a; enable server web/off
  add server web/x 127.0.0.1:CLOSED check; add server web/x 127.0.0.1:CLOSED; add server none/x; add server web/y
  show servers state web; enable server web/x; del server web/x; disable server web/x; del server web/x; del server web/x; del server web/a`;

onBoth('runtime commands answer and log as haproxy does', async (engine) => {
  const closed = await freePort();
  const config = `global\n  max-spread-checks 10ms${ROUTER}
backend web
  server a {{app}} check inter 1h weight 10 maxconn 5
  server plain {{app}} id 9
  server spare {{app}} backup agent-check agent-port ${closed} agent-inter 1h
  server off {{app}} disabled
  server local localhost:+5 init-addr 127.0.0.1
  server socket {{dir}}/app.sock
backend shadow
  server a {{app}} track web/a
backend fixed
  id 50
  balance source
  server a {{app}} weight 4`;
  const proxy = await startProxy({ engine, config, origins: { app: await httpOrigin() } });
  await stateBecomes(proxy, 'web/a', { check_health: '4' });
  const answers = [];
  for (const command of COMMANDS.trim().split(/\s*[;\n]\s*/)) {
    const answer = (await proxy.command(command.replace('CLOSED', closed))).trimEnd();
    // The columns of time, and of the checks that a command has just started, depend on the moment.
    const steady = answer.replace(/^((?:\S+ ){9})\d+ (?:\d+ ){5}(?=\d \d )/gm, '$1');
    answers.push(`${command} -> ${steady.replace(/\d{5}/g, 'PORT')}`);
  }
  expect(answers).toContain('get weight web/a -> 256 (initial 10)');
  await event(proxy, /web\/x is going DOWN/);
  return { answers, events: events(proxy, /^(?!.*(CLI :|web\/x))/).sort() };
});

test('`set server` redirects traffic, checks and agents', async () => {
  const site = await (await createCa()).issue('a.test');
  const origins = {
    app: await httpOrigin({ body: 'plain' }),
    secure: await httpOrigin({ body: 'secure' }, { tls: site }),
  };
  const [checked, agent] = [await tcpOrigin(), await tcpOrigin((wire) => wire.end('up\n'))];
  const config = `${ROUTER}\nbackend web\n  default-server ssl verify none
  server a {{app}} no-ssl check inter 20s fastinter 50ms agent-check agent-port {{app.port}} agent-inter 50ms`;
  const proxy = await startProxy({ config, origins });
  expect((await send(proxy, 'web')).body).toBe('plain');
  await proxy.command(`set server web/a addr 127.0.0.1 port ${origins.secure.port}; set server web/a ssl on`);
  expect((await send(proxy, 'web')).body).toBe('secure');
  await proxy.command(`set server web/a check-port ${checked.port}; disable health web/a; enable health web/a`);
  await proxy.command(`set server web/a agent-send hello; set server web/a agent-port ${agent.port}`);
  await eventually(() => checked.connections.length > 0 && agent.connections[0]?.received === 'hello');
  expect(await proxy.command('add server help')).toContain('\n  weight\n');
  expect(await proxy.command('add server web/b 127.0.0.1:80 nonsense')).toContain(
    "unknown or unsupported keyword 'nonsense'",
  );
});

onBoth('a state file carries the state of servers over a restart', async (engine) => {
  const dir = tempDir();
  const origins = { app: await httpOrigin(), sick: await httpOrigin({ status: 500 }) };
  const farm = (weight) => `
  option httpchk
  server sick {{sick}} check inter 1h
  server drained {{app}}
  server stopped {{app}}
  server started {{app}} disabled
  server light {{app}} weight 10
  server reweighted {{app}} weight ${weight}
  server named localhost:{{app.port}} init-addr ${weight === 10 ? '127.0.0.1' : 'last,none'}`;
  const config = (
    weight,
  ) => `global\n  max-spread-checks 10ms\n  server-state-base ${dir}\n  server-state-file all${ROUTER}
backend common\n  load-server-state-from-file global${farm(weight)}
backend own\n  load-server-state-from-file local\n  server-state-file-name mine${farm(weight)}
backend fresh\n  load-server-state-from-file none${farm(weight)}`;
  const first = await startProxy({ engine, config: config(10), origins });
  for (const name of ['common', 'own', 'fresh']) {
    await stateBecomes(first, `${name}/sick`, { op_state: '0' });
    await first.command(
      `set server ${name}/drained state drain; disable server ${name}/stopped; enable server ${name}/started`,
    );
    await first.command(`set weight ${name}/light 3; set weight ${name}/reweighted 3`);
  }
  writeFileSync(join(dir, 'all'), await first.command('show servers state'));
  writeFileSync(join(dir, 'mine'), await first.command('show servers state own'));
  await first.stop();
  const second = await startProxy({ engine, config: config(20), origins });
  const rows = Object.entries(await states(second)).filter(([path]) => path !== 'fresh/sick');
  const after = Object.fromEntries(
    rows.map(([path, row]) => [
      path,
      `${row.addr} ${path.endsWith('named') ? '' : `${row.op_state} ${row.admin_state}`} ${row.uweight}`,
    ]),
  );
  expect(after).toMatchObject({
    'common/sick': '127.0.0.1 0 0 1',
    'own/drained': '127.0.0.1 2 8 1',
    'common/light': '127.0.0.1 2 0 3',
    'fresh/light': '127.0.0.1 2 0 10',
  });
  expect(await serverFor(second, 'common')).toBe('reweighted');
  return after;
});

onBoth('an added server can use certificates that were never on disk, and named servers stay', async (engine) => {
  const ca = await createCa();
  const secure = await httpOrigin((_, { socket }) => ({ body: socket.getPeerCertificate().subject.CN }), {
    tls: { ...(await ca.issue('a.test')), ca: ca.cert, requestCert: true },
  });
  const config = `${ROUTER}\nbackend web\n  balance random\nbackend named
  http-request deny if { srv_is_up(a) }\n  use-server b if FALSE\n  default-server disabled\n  server a {{secure}}\n  server b {{secure}}`;
  const proxy = await startProxy({ engine, config, origins: { secure } });
  for (const [kind, name, pem] of [
    ['cert', 'me.pem', (await ca.issue('alice')).pem],
    ['ca-file', 'ca.pem', ca.cert],
  ]) {
    await proxy.command(`new ssl ${kind} ${name}`);
    await proxy.command(`set ssl ${kind} ${name} <<\n${pem}`);
    await proxy.command(`commit ssl ${kind} ${name}`);
  }
  const lines = [
    `add server web/a ${secure.address} ssl crt me.pem ca-file ca.pem check`,
    `add server web/b ${secure.address} track web/a`,
    'del server named/a',
    'del server named/b',
  ];
  const answers = [];
  for (const line of lines) answers.push((await proxy.command(line)).trim());
  expect(answers.join()).toMatch(/registered.*dynamic server.*cannot be removed.*cannot be removed/);
  await proxy.command('enable server web/a');
  expect((await send(proxy, 'web', { headers: { host: 'a.test' } })).body).toBe('alice');
  return answers;
});
