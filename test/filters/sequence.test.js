import { expect, test } from 'vitest';
import { checkConfig, scenario } from '../support/index.js';

/** Each filter adds its name to a header, in both directions. */
const SCRIPT = `
  for _, name in ipairs({ 'a', 'b', 'c' }) do
    local class = { id = name, flags = filter.FLT_CFG_FL_HTX }
    class.__index = class
    function class:new() return setmetatable({}, class) end
    function class:http_headers(txn, message) message:add_header('seen', name) end
    function class:start_analyze(txn, channel)
      local variable = channel:is_resp() and 'txn.back' or 'txn.out'
      txn:set_var(variable, (txn:get_var(variable) or '') .. name)
    end
    core.register_filter(name, class, function(kind) return kind end)
  end`;

const proxy = (name, lines) => `
  listen ${name}
    bind 127.0.0.1:{{port:${name}}}
    ${lines.join('\n')}
    http-response set-header started %[var(txn.out)]/%[var(txn.back)]
    server app {{app}}`;
const LUA = ['filter lua.a', 'filter lua.b', 'filter lua.c'];
const GZIP = ['filter trace quiet', 'filter comp-res', 'compression algo gzip'];
const seen = (port, request, response) => ({
  port,
  origin: { headers: { seen: request } },
  response: { headers: { seen: response, started: `${request}/${response}`.replaceAll(', ', '') } },
});
const coded = (port, coding) => ({
  port,
  headers: { 'accept-encoding': 'gzip' },
  response: { headers: { 'content-encoding': coding } },
  differs: 'the bytes of a compressed body',
});

scenario('filter-sequence orders the filters of each direction, and leaves out the rest', {
  since: '3.4',
  files: { 'filters.lua': SCRIPT },
  config: `
    global
      tune.lua.bool-sample-conversion normal
      lua-load filters.lua
    ${proxy('declared', LUA)}
    ${proxy('both', [...LUA, 'filter-sequence request lua.c,lua.a,lua.b', 'filter-sequence response lua.b'])}
    ${proxy('one', ['filter-sequence response lua.c,lua.a', ...LUA])}
    ${proxy('with', [...GZIP, 'filter-sequence response comp-res,trace'])}
    ${proxy('uploads', ['filter comp-req', 'compression algo-req gzip', 'compression algo-res gzip'])}
    ${proxy('without', [...GZIP, 'filter-sequence response trace'])}`,
  steps: [
    seen('declared', 'a, b, c', 'a, b, c'),
    seen('both', 'c, a, b', 'b'),
    seen('one', 'a, b, c', 'c, a'),
    coded('with', 'gzip'),
    coded('without', undefined),
    coded('uploads', undefined),
  ],
});

test('a name that no filter has is refused', async () => {
  const { output } = await checkConfig('fairlead', 'backend b\n filter trace name x\n filter-sequence request x');
  expect(output).toContain("haproxy.cfg:3] : 'b' has no filter named 'x'");
});
