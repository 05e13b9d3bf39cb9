// `npm run test:gateway` runs Gateway API's conformance suite. `npm run test:gateway -- HTTPRouteCORS` runs one test.
import { execFileSync } from 'node:child_process';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gatewayCrds, GO_MODULE } from '../../cluster/support/gateway-api.js';
import { CLUSTER_PROGRAMS, runIsolated } from '../../cluster/support/isolation.js';
import { findProgram } from '../../support/programs.js';

const missing = [...CLUSTER_PROGRAMS, 'go', 'nsenter'].filter((name) => !findProgram(name));
if (missing.length > 0) {
  console.error(`The conformance suite needs these programs on the PATH: ${missing.join(', ')}`);
  process.exit(1);
}

const folder = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'fairlead/gateway-conformance');
// The suite mostly waits, and compiles much sooner without optimisation.
const quickly = ['-gcflags=all=-N -l -dwarf=false', '-ldflags=-s -w', '-o', `${folder}/`];
const go = (...args) => execFileSync('go', args, { cwd: GO_MODULE, stdio: 'inherit' });
console.log('Building the suite. The first time, this takes a few minutes.');
go('test', '-c', '-vet=off', ...quickly, '.');
go('build', ...quickly, 'sigs.k8s.io/gateway-api/conformance/echo-basic');
await import('../../../scripts/build.js');

// Inside there is no network to download them from.
gatewayCrds();
const suite = fileURLToPath(new URL('suite.js', import.meta.url));
process.exitCode = runIsolated([suite, folder, ...process.argv.slice(2)], { ownProcesses: true });
