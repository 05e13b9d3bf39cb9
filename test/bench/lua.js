// What Lua costs: the CPU time that one fetch adds to a request, and the memory that only a config with a script pays.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../support/index.js';
import { measure, megabytes, spread, wrk } from './rig.js';
import { compare, plainConfig, takeTurns } from './traffic.js';

/** V8 compiles Lua's engine by how often it has run, so the warm-up is counted in requests. */
const WARM_REQUESTS = 100_000;

/** A condition that calls a Lua function, which reads the path; it never holds. */
function luaFetch() {
  const script = join(tempDir(), 'section.lua');
  writeFileSync(script, "core.register_fetches('section', function(txn) return txn.f:path():sub(2, 6) end)");
  return { global: `lua-load ${script}`, front: 'http-request deny if { lua.section -m str admin }' };
}

function warmedLoad() {
  let sent = 0;
  return async (port, seconds) => {
    const load = (time) => wrk(`http://127.0.0.1:${port}/1k`, time);
    while (sent < WARM_REQUESTS) sent += await load(2);
    return load(seconds);
  };
}

async function costs(pids, load, seconds) {
  const { perCpuSecond } = await measure(pids, load, seconds);
  return { microseconds: 1e6 / perCpuSecond, memory: megabytes(pids) };
}

export const LUA = {
  name: 'lua',
  fixedRival: true,
  async run(origin, options) {
    const contenders = [];
    for (const settings of [luaFetch(), {}]) {
      const { path, port } = await plainConfig(origin, settings);
      contenders.push({ engine: 'fairlead', path, ports: [port], load: warmedLoad() });
    }
    const results = await takeTurns(contenders, costs, options);
    const figures = (name) => results.map((rounds) => rounds.map((round) => round[name]));
    const [scripted, plain] = figures('microseconds');
    const added = spread(scripted.map((time, round) => time - plain[round]));
    return [
      { title: 'a request with a Lua fetch, against a config without Lua', ...compare(scripted, plain, 'µs of CPU') },
      { title: 'what the fetch adds', unit: 'µs of CPU', ours: added },
      { title: 'memory with a script, against a config without Lua', ...compare(...figures('memory'), 'MB') },
    ];
  },
};
