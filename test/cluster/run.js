// `npm run test:cluster`. Arguments go to vitest, as in `npm run test:cluster -- chart`.
import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { findProgram, lacks } from '../support/programs.js';
import { gatewayCrds } from './support/gateway-api.js';
import { CLUSTER_PROGRAMS, runIsolated, runOutside } from './support/isolation.js';

const vitest = fileURLToPath(new URL('../../node_modules/vitest/vitest.mjs', import.meta.url));
const args = process.argv.slice(2);
const files = readdirSync(new URL('.', import.meta.url)).filter((name) => name.endsWith('.test.js'));
const named = files.filter((file) => args.some((arg) => `test/cluster/${file}`.includes(arg)));
const wanted = named.length > 0 ? named : files;

const imports = (name, module) => readFileSync(new URL(name, import.meta.url), 'utf8').includes(`/${module}'`);
const needsCrds = (name) => imports(name, 'gateway-api.js');
const programsOf = (name) => [
  ...(imports(name, 'api-server.js') ? CLUSTER_PROGRAMS : []),
  ...(needsCrds(name) ? ['go'] : []),
];
const skipped = wanted.filter((name) => lacks(...programsOf(name)));
const chosen = wanted.filter((name) => !skipped.includes(name));
if (chosen.some(needsCrds)) gatewayCrds();

function run(runner, names) {
  const others = files.filter((name) => !names.includes(name)).flatMap((name) => ['--exclude', `**/${name}`]);
  if (names.length > 0 && runner([vitest, 'run', '--project', 'cluster', ...args, ...others]) !== 0)
    process.exitCode = 1;
}

// Installing the package needs the registry, so that one file runs on the machine's own network.
const isOnline = (name) => name === 'package.test.js';
run(
  runIsolated,
  chosen.filter((name) => !isOnline(name)),
);
run(runOutside, chosen.filter(isOnline));

if (skipped.length > 0) {
  const missing = [...new Set(skipped.flatMap(programsOf))].filter((name) => !findProgram(name));
  console.warn(`SKIPPED ${skipped.join(', ')}: the PATH lacks ${missing.join(', ')}`);
}
