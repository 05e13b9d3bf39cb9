import { createHash, createHmac, sign } from 'node:crypto';
import { expect, test } from 'vitest';
import { selfSigned } from '../support/certificates.js';
import { connect, eventually, httpOrigin, onBoth, scenario, startProxy, tcpOrigin } from '../support/index.js';
import { evaluates, scripts } from './scripts.js';

const EVALUATING = `
  frontend web
    bind 127.0.0.1:{{port}} name front
    option http-buffer-request
    option socket-stats
    http-request track-sc0 src table app
    http-request lua.evaluate if { path /evaluate }
    http-request deny if { path -f paths.acl }
    default_backend app
  backend app
    stick-table type ip size 1k expire 1m store gpc0,http_req_cnt,conn_rate(10s)
    server one {{app}} weight 10
    server spare {{app}} backup`;
const FILES = {
  ...scripts('evaluate.lua'),
  'maps.lua': "colours = Map.new('colours.map', Map._beg)",
  'colours.map': 'red 1\ngreen 2\n',
  'paths.acl': '/closed\n',
};
const ONE = 'core.backends.app.servers.one';

scenario('the classes that HAProxy 2.6 has', {
  files: FILES,
  config: `
    global
      setenv FLAVOUR mint
      set-var proc.known str(yes)
      lua-load evaluate.lua
      lua-load maps.lua
    ${EVALUATING}
    backend far
      server six [::1]:80
      server file /no/socket`,
  steps: [
    evaluates([
      [
        'txn.f:method(), txn.f:src(), txn.f:ssl_fc(), txn.f:req_hdr("no"), txn.sf:req_hdr("no")',
        "'POST', '127.0.0.1', 0, nil, ''",
      ],
      ['txn.f:nbsrv("app"), txn.sf:nbsrv("app"), txn.f.nothing', "1, '1', nil"],
      ['txn.f:nbsrv("nowhere")', 'ERROR'],
      ['txn.f:path("extra")', 'ERROR'],
      [
        'txn.c:ipmask("10.1.2.3", 24), txn.c:field("a:b", 2, ":"), txn.c:b64dec("*"), #txn.c:sha1("")',
        "'10.1.2.0', 'b', nil, 20",
      ],
      ['txn:set_var("txn.a", math.maxinteger), txn:get_var("txn.a")', 'true, 9223372036854775807'],
      [
        'txn:set_var("txn.a", "x\\0y"), #txn:get_var("txn.a"), txn:unset_var("txn.a"), txn:get_var("txn.a")',
        'true, 3, true, nil',
      ],
      [
        'txn:set_var("proc.new", 1, true), txn:set_var("proc.known", 1, true), txn:set_var("bad", 1)',
        'false, true, false',
      ],
      [
        'txn.http:req_add_header("X-A", "1") txn.http:req_add_header("x-a", "b") txn.http:req_rep_header("x-a", "([a-z])", "<\\\\1>")',
        '',
      ],
      ['txn.http:req_get_headers()["x-a"]', "{0='1' 1='<b>'}"],
      ['txn.http:req_set_path("/p"), txn.http:req_set_query("q=1"), txn.f:url()', "true, true, '/p?q=1'"],
      ['txn:set_priority_class(9999) return txn.f:prio_class()', '2047'],
      ['txn.req:dup()', 'ERROR'],
      ['txn.http:res_get_headers()', 'ERROR'],
    ]),
    evaluates([
      ['core.tokenize("a,,b c", ", "), core.tokenize("a,,b", ",", true)', "{1='a' 2='' 3='b' 4='c'}, {1='a' 2='b'}"],
      ['core.http_date("Sun Nov  6 08:49:37 1994"), core.imf_date("Sun Nov  6 08:49:37 1994")', '784111777, nil'],
      [
        'core.match_addr(core.parse_addr("10.0.0.0/8"), core.parse_addr("10.9.9.9")), core.parse_addr("x")',
        'true, nil',
      ],
      ['select(2, Regex.new("(a+)(b)", false)):match("xAAb")', "true, {1='AAb' 2='AA' 3='b'}"],
      ['core.match_addr(core.parse_addr("x"), core.parse_addr("10.9.9.9"))', 'false'],
      ['core.backends.far.servers.six:get_addr(), core.backends.far.servers.file:get_addr()', "'::1:80', '/no/socket'"],
      ['(Regex.new("(", true))', 'false'],
      [
        'os.getenv("FLAVOUR"), os.date("!%F %T", 86400), core.thread, core.get_info().Name',
        "'mint', '1970-01-02 00:00:00', 0, 'HAProxy'",
      ],
      ['io.open("no/such/file")', "nil, 'no/such/file: No such file or directory', 2"],
      ['io.open("note", "w"):write("one\\n"):close() io.open("note", "a"):write("two"):close()', ''],
      ['my.file = io.open("note") return my.file:read("l"), my.file:seek("end"), os.remove("note")', "'one', 7, true"],
      ['colours:lookup("reddish"), colours:lookup("blue"), colours:slookup("blue")', "'1', nil, ''"],
      [
        'core.set_map("colours.map", "blue", "3") core.del_map("colours.map", "red") core.add_acl("paths.acl", "/new")',
        '',
      ],
      ['colours:lookup("blue"), colours:lookup("red")', "'3', nil"],
      ['core.set_map("nowhere.map", "a", "b")', 'ERROR'],
    ]),
    { path: '/new', response: { status: 403 } },
    { command: 'get map colours.map blue', reply: /value="3"/, differs: 'the kind of index is its own' },
    { path: '/', response: { body: 'ok' } },
    evaluates([
      [
        'keys(core.backends.app.servers), keys(core.frontends.web.listeners), core.backends.web',
        "'one spare', 'front', nil",
      ],
      [
        'core.proxies.web:get_cap(), core.proxies.app:get_mode(), core.frontends.web:get_stats().status',
        "'frontend', 'http', 'OPEN'",
      ],
      [`my.stats = ${ONE}:get_stats() return my.stats.stot, my.stats.status, my.stats.weight`, "1, 'no check', 10"],
      [`${ONE}:set_weight("50%"), ${ONE}:get_weight(), type(${ONE}:set_weight("x"))`, "nil, 5, 'string'"],
      [`${ONE}:set_drain() return ${ONE}:get_stats().status`, "'DRAIN'"],
      [`${ONE}:set_ready() ${ONE}:set_maxconn("7") return ${ONE}:get_maxconn()`, '7'],
      [
        'core.backends.app.stktable:info().data, core.backends.app.stktable:info().used',
        '{conn_rate=10000 gpc0=-1 http_req_cnt=-1}, 1',
      ],
      [
        'core.backends.app.stktable:lookup("127.0.0.1").http_req_cnt, core.backends.app.stktable:lookup("10.0.0.1")',
        '5, nil',
      ],
      [
        'keys(core.backends.app.stktable:dump({ { "gpc0", "eq", 0 } })), core.backends.app.stktable:dump({ { "gpc0", "gt", 0 } })',
        "'127.0.0.1', {}",
      ],
    ]),
  ],
});

scenario('the classes that came later', {
  since: '3.2',
  files: {
    ...FILES,
    'events.lua': `
      seen, jobs = core.queue(), core.queue()
      function news()
        while seen:size() == 0 do core.msleep(1) end
        return seen:pop()
      end
      core.register_task(function(factor) while true do seen:push(jobs:pop_wait() * factor) end end, 3)
      core.event_sub({ 'SERVER_DOWN', 'SERVER_ADMIN', 'SERVER_ADD', 'SERVER_DEL' }, function(event, data)
        local admin = data.admin and (data.admin.new_admin.MAINT and ' in' or ' out of') .. ' maintenance' or ''
        if data.name == 'one' or not data.admin then seen:push(event .. ' ' .. data.name .. admin) end
      end)
      core.register_fetches('arguments', load("return '" .. table.concat({ ... }, '+') .. "'"))
      core.register_action('stamp', { 'http-after-res' }, function(txn) txn.http:res_set_header('x-late', 'yes') end)`,
  },
  config: `
    global
      tune.lua.bool-sample-conversion normal
      set-var proc.known str(yes)
      lua-load evaluate.lua
      lua-load maps.lua
      lua-load events.lua a b
    ${EVALUATING.replace('default_backend', 'http-after-response lua.stamp if { status 403 }\n http-after-response set-header x-args %[lua.arguments] if { status 403 }\n$&').replace('http-request lua', 'http-request track-sc1 src table arrays\n $&')}
    backend arrays
      stick-table type ip size 1k expire 1m store gpc(2),gpc_rate(2,1s)`,
  steps: [
    { path: '/closed', response: { status: 403, headers: { 'x-late': 'yes', 'x-args': 'a+b' } } },
    evaluates([
      ['txn.f:ssl_fc(), core.get_var("proc.known")', "false, 'yes'"],
      [
        'my.ref = core.get_patref("colours.map") return my.ref, my.ref.red, my.ref:is_map()',
        "{green='2' red='1'}, '1', true",
      ],
      ['my.ref:event_sub({ "PAT_REF" }, function(event) seen:push(event) end)  return', ''],
      ['my.ref:add("blue", "3"), my.ref:del("pink"), my.ref:set("pink", "4")', "true, false, nil, 'entry not found'"],
      [
        'my.ref:prepare() my.ref:add_bulk({ teal = "5" }) return colours:lookup("teal"), colours:lookup("red")',
        "nil, '1'",
      ],
      ['my.ref, my.ref.teal', "{teal='5'}, '5'"],
      ['my.ref:commit(), colours:lookup("teal"), colours:lookup("red")', "true, '5', nil"],
      ['news(), news(), seen:pop()', "'PAT_REF_ADD', 'PAT_REF_COMMIT', nil"],
      ['jobs:push(1) jobs:push(2) return news(), news()', '3, 6'],
      [`${ONE}:set_maint() return news(), news()`, "'SERVER_ADMIN one in maintenance', 'SERVER_DOWN one'"],
      [`${ONE}:is_draining(), ${ONE}:is_backup(), ${ONE}:tracking()`, 'false, false, nil'],
      [
        `${ONE}:get_proxy():get_name(), core.backends.app:get_srv_act(), core.backends.app:get_srv_bck()`,
        "'app', 0, 1",
      ],
    ]),
    { command: 'get map colours.map teal', reply: /value="5"/, differs: 'the kind of index is its own' },
    evaluates([
      ['core.get_patref("colours.map"):purge(), colours:lookup("teal"), news()', "true, nil, 'PAT_REF_CLEAR'"],
      ['my.entry = core.backends.arrays.stktable:lookup("127.0.0.1") return my.entry.gpc, my.entry.gpc_rate', '0, 0'],
    ]),
    { command: 'add server app/extra {{app}}', reply: /registered/ },
    evaluates([
      ['extra = core.backends.app.servers.extra return news(), extra:is_dynamic()', "'SERVER_ADD extra', true"],
    ]),
    evaluates([
      ['for _, server in pairs(core.backends.app.servers) do if server:get_name() == "extra" then break end end', ''],
    ]),
    { command: 'del server app/extra', reply: /deleted/ },
    evaluates([['news(), extra:get_addr(), core.backends.app.servers.extra', "'SERVER_DEL extra', nil, nil"]]),
  ],
});

onBoth('actions read and change the bytes of a TCP stream', async (engine) => {
  const app = await tcpOrigin();
  const proxy = await startProxy({
    engine,
    origins: { app },
    files: {
      'raw.lua': `
        core.register_action('login', { 'tcp-req' }, function(txn)
          txn.res:send('name? ')
          local line = txn.req:line(0, -1)
          if line == 'mallory\\n' then txn.res:send('no\\n') txn:done() end
          txn.req:remove(0, #line)
          txn.req:prepend('user ' .. line:upper())
        end)
        core.register_action('quote', { 'tcp-res' }, function(txn)
          txn.res:set('[' .. txn.res:data(0, 4) .. ']', 0, 4)
        end)`,
    },
    config: `
      global
        lua-load raw.lua
      listen raw
        mode tcp
        bind 127.0.0.1:{{port}}
        tcp-request inspect-delay 50s
        tcp-request content lua.login
        tcp-response inspect-delay 50s
        tcp-response content lua.quote
        server app {{app}}`,
  });
  const talk = async (name) => {
    const wire = await connect(proxy.port);
    await wire.readUntil('name? ');
    wire.send(`${name}\n`);
    return wire.readUntil('\n');
  };
  const answers = [await talk('ada'), await talk('mallory')];
  expect(answers).toEqual(['[user] ADA\n', 'no\n']);
  return answers;
});

onBoth('sockets', async (engine) => {
  const { key, cert } = await selfSigned('localhost');
  const serve = async (wire) => wire.end(`got ${await wire.readUntil('\n')}second\r\n12345rest`);
  const origins = { app: await tcpOrigin(serve), secure: await tcpOrigin(serve, { tls: { key, cert } }) };
  const proxy = await startProxy({
    engine,
    origins,
    files: FILES,
    config: `global\n lua-load evaluate.lua\n${EVALUATING}`,
  });
  const { response, ...request } = evaluates([
    [`my.s = core.tcp() return my.s:connect("127.0.0.1", ${origins.app.port}), my.s:send("-hi\\n-", 2, -2)`, '1, 3'],
    [
      'my.s:receive(), my.s:receive("*l", ">"), my.s:receive(5), my.s:receive("*a")',
      "'got hi', '>second', '12345', 'rest'",
    ],
    ['my.s:receive(1)', "nil, 'connection closed.'"],
    [
      `my.s = core.tcp() my.s:connect_ssl("127.0.0.1", ${origins.secure.port}) my.s:send("tls\\n") return my.s:receive()`,
      "'got tls'",
    ],
    [`my.s = core.tcp() my.s:connect("${origins.app.address}") return my.s:getpeername()`, `'${origins.app.address}'`],
    ['core.tcp():connect("127.0.0.1", 1)', "nil, 'Can't connect'"],
    ['core.tcp():connect("127.0.0.1")', 'ERROR'],
  ]);
  expect((await proxy.request(request)).body).toBe(response.body);
  // The one that the script forgot is closed for it.
  await eventually(() => origins.app.connections[1].socket.readableEnded || origins.app.connections[1].closed);
});

test('a script replaces a certificate, and runs programs only where that is allowed', async () => {
  const [first, second] = [await selfSigned('first.test'), await selfSigned('second.test')];
  const config = (extra) =>
    `global\n${extra}\n lua-load evaluate.lua\n${EVALUATING}\nfrontend tls\n bind 127.0.0.1:{{port:tls}} ssl crt site.pem`;
  const files = { ...FILES, 'site.pem': first.pem, 'new.pem': second.pem };
  const proxy = await startProxy({ origins: { app: await httpOrigin() }, files, config: config('') });
  const check = async (pairs) => {
    const { response, ...request } = evaluates(pairs);
    expect((await proxy.request(request)).body).toBe(response.body);
  };
  await check([
    ['CertCache.set({ filename = "site.pem", crt = "nonsense" })', 'ERROR'],
    ['CertCache.set({ filename = "site.pem", crt = io.open("new.pem"):read("a") })', ''],
    ['io.popen("echo hi")', "nil, 'running programs needs 'insecure-fork-wanted''"],
  ]);
  expect((await connect(proxy.ports.tls, { tls: {} })).socket.getPeerCertificate().subject.CN).toBe('second.test');
  await proxy.reload(config('insecure-fork-wanted'));
  await check([
    ['io.popen("echo hi"):read("a"), os.execute("exit 3")', "'hi\\n', nil, 'exit', 3"],
    [
      'my.pipe = io.popen("read word; printf $word > piped", "w") my.pipe:write("text") my.pipe:close() return io.open("piped"):read("a")',
      "'text'",
    ],
  ]);
});

test('the built-in parts of lua-cjson, luaossl and LuaSocket', async () => {
  const { key, cert } = await selfSigned('signer.test');
  const files = { ...FILES, 'key.pem': key, 'cert.pem': cert, signature: sign('sha256', Buffer.from('ab'), key) };
  const config = `global\n lua-load evaluate.lua\n${EVALUATING}`;
  const proxy = await startProxy({ origins: { app: await httpOrigin() }, files, config });
  const hex = (hash) => `'${hash.update('ab').digest('hex').toUpperCase()}'`;
  const { response, ...request } = evaluates([
    [
      'json, digest = require("cjson"), require("openssl.digest") function read(name) return io.open(name):read("a") end',
      '',
    ],
    [
      'my.v = json.decode([[{"a":[1,2.5,null,"\\u00e9"]}]]) return my.v.a[2], my.v.a[3] == json.null, #my.v.a[4]',
      '2.5, true, 2',
    ],
    ['json.encode({ a = { 1, 0.5, json.null, "x\\t", {} } })', `'{"a":[1,0.5,null,"x\\t",{}]}'`],
    ['json.decode("{")', 'ERROR'],
    ['json.decode(("["):rep(5000) .. ("]"):rep(5000))', 'ERROR'],
    ['my.me = my return (require("cjson.safe").encode(my))', 'nil'],
    ['txn.c:hex(digest.new("SHA256"):update("a"):final("b"))', hex(createHash('sha256'))],
    ['txn.c:hex(require("openssl.hmac").new("k", "SHA512"):final("ab"))', hex(createHmac('sha512', 'k'))],
    [
      'my.key = require("openssl.x509").new(read("cert.pem")):getPublicKey() function of(text) return digest.new("sha256"):update(text) end',
      '',
    ],
    [
      'my.key:verify(read("signature"), of("ab")), my.key:verify(read("signature"), of("ac")), my.key:verify("", of("ab"))',
      'true, false, false',
    ],
    ['my.key:verify(require("openssl.pkey").new(read("key.pem")):sign(of("c")), of("c"))', 'true'],
    ['require("openssl.pkey").new("nonsense")', 'ERROR'],
    ['#require("openssl.rand").bytes(9)', '9'],
    [
      'json.new().encode({ 1 }), #require("_openssl.rand").bytes(1), keys(require("_openssl.x509.cert"))',
      "'[1]', 1, 'new'",
    ],
    ['mime = require("mime") return { mime.b64("\\255\\0") }, mime.b64("ab", "cd")', "{1='/wA='}, 'YWJj', 'd'"],
    [
      '{ mime.unb64("YW Jj YQ==YQ==") }, { mime.unb64("YQ") }, mime.unb64("YW", "JjYQ")',
      "{1='abcaa'}, {}, 'abc', 'YQ'",
    ],
  ]);
  expect((await proxy.request(request)).body).toBe(response.body);
});
