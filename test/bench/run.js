// `npm run bench -- [--rounds N] [--seconds N] [--baseline DIR] [--json FILE] [--plot FILE] [ROW…]`.
// docs/performance.md explains the method.
import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import build from '../support/build.js';
import { cleanUp } from '../support/cleanup.js';
import { findProgram } from '../support/programs.js';
import { CHECKS } from './checks.js';
import { FIREWALL } from './firewall.js';
import { GATEWAYS } from './gateways.js';
import { GROWTH } from './growth.js';
import { HTTP3 } from './http3.js';
import { LUA } from './lua.js';
import { plot } from './plot.js';
import { startOrigin } from './rig.js';
import { RIVALS } from './rivals.js';
import { SCALE } from './scale.js';
import { TENANTS } from './tenants.js';
import { AGAINST_HAPROXY, TRAFFIC } from './traffic.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '5' },
    seconds: { type: 'string', default: '3' },
    baseline: { type: 'string' },
    json: { type: 'string' },
    plot: { type: 'string' },
  },
});

function giveUp(message) {
  console.error(message);
  process.exit(2);
}

const missing = ['haproxy', 'nginx', 'wrk', 'h2load', 'taskset'].filter((name) => !findProgram(name));
if (missing.length > 0) giveUp(`The benchmark needs these programs: ${missing.join(', ')}`);
if (availableParallelism() < 2) giveUp('The benchmark needs two cores: one for the proxy, one for the load.');
for (const name of ['rounds', 'seconds'])
  if (!/^[1-9]\d*$/.test(values[name])) giveUp(`--${name} must be a whole number above 0, not '${values[name]}'.`);
// npm runs a script in the project's root, and says where it was called from.
const baseline = values.baseline && resolve(process.env.INIT_CWD ?? '.', values.baseline);
if (baseline && !existsSync(join(baseline, 'dist/proxy.js')))
  giveUp(`${baseline} is not a built checkout of Fairlead. Run \`npm ci\` there.`);
if (baseline && values.plot) giveUp('--plot draws the comparison with haproxy, so it cannot go with --baseline.');
// A row with a fixed rival compares Fairlead with itself, or with a tuned haproxy.
const ROWS = [...TRAFFIC, ...RIVALS, ...HTTP3, ...SCALE, CHECKS, ...GATEWAYS, TENANTS, LUA, FIREWALL, GROWTH].filter(
  ({ fixedRival }) => !(baseline && fixedRival),
);
const unknown = positionals.find((name) => !ROWS.some((row) => row.name === name));
if (unknown)
  giveUp(
    `There is no row '${unknown}'${baseline ? ' with --baseline' : ''}. The rows are: ${ROWS.map(({ name }) => name).join(', ')}`,
  );

const figure = (value) =>
  value >= 100 ? Math.round(value).toLocaleString('en') : value.toPrecision(value >= 1 ? 3 : 2);
const cell = (range) =>
  range
    ? figure(range.median) + (range.min === range.max ? '' : ` (${figure(range.min)} to ${figure(range.max)})`)
    : '';

await build();
const haproxy = /version (\S+)/.exec(execFileSync(findProgram('haproxy'), ['-v']))[1];
console.log(
  `${cpus()[0].model}, Node ${process.version}, haproxy ${haproxy}; medians of ${values.rounds} rounds of ${values.seconds} s\n`,
);
console.log(`| row | unit | Fairlead | ${baseline ?? 'baseline'} | ratio |\n|---|---|---|---|---|`);
const results = [];
for (const row of ROWS.filter(({ name }) => positionals.length === 0 || positionals.includes(name))) {
  const { name, needs } = row;
  if (needs && !findProgram(needs)) {
    console.error(`${name} skipped: the PATH lacks ${needs}`);
    continue;
  }
  try {
    const found = await row.run(await startOrigin(), {
      rounds: Number(values.rounds),
      seconds: Number(values.seconds),
      rival: baseline ?? 'haproxy',
    });
    // A row that takes long to set up measures several things, each under a title of its own.
    for (const { title = row.title, ...result } of [found].flat()) {
      results.push({ name, title, ...result });
      console.log(
        `| ${title} | ${result.unit} | ${cell(result.ours)} | ${cell(result.theirs)} | ${cell(result.ratio)} |`,
      );
    }
  } catch (error) {
    console.error(`${name} failed:`, error);
    process.exitCode = 1;
  } finally {
    await cleanUp();
  }
}
if (values.plot)
  writeFileSync(values.plot, plot(results.filter(({ name }) => AGAINST_HAPROXY.some((row) => row.name === name))));
if (values.json) writeFileSync(values.json, JSON.stringify(results, null, 2));
