import { existsSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { fairlead } from '../support/controller.js';
import { checkConfig, runProcess } from '../support/index.js';
import { fixture, fixtureText, lost, writeSite } from './support.js';

const { commands, proxy } = fixture('flags.yaml');
const inProject = (path) => new URL(`../../${path}`, import.meta.url);

describe.for(Object.entries(commands))('fairlead %s', ([command, { flags, defaults }]) => {
  // The first unknown flag is the one that is reported, so every flag before this one was understood.
  test.for(['--manifests', '--kubeconfig'])('takes its flags beside %s', async (source) => {
    const conflicting = source === '--manifests' ? /^--(kubeconfig|watch-namespace)\b/ : /^--manifests\b/;
    const args = flags.filter((flag) => !conflicting.test(flag)).flatMap((flag) => flag.split(' '));
    const { stderr } = await fairlead([command, ...args, '--no-such-flag']);
    expect(stderr).toContain("unknown option '--no-such-flag'");
  });

  test('has the same defaults', async () => {
    const entries = (await fairlead([command, '--help'])).stdout.split(/\n(?= {2}-)/);
    const shown = entries.map((entry) => /(--[\w-]+).*default:\s+"?([\w-]+)"?\)/s.exec(entry)?.slice(1) ?? []);
    expect(Object.fromEntries(shown)).toMatchObject(defaults);
  });
});

test('the proxy takes its flags, under both of its names', async () => {
  const args = [...proxy.flatMap((flag) => flag.split(' ')), '-no-such-flag'];
  expect((await checkConfig('fairlead', '', { args })).stderr).toContain("option '-no-such-flag'");
  expect((await fairlead(['proxy', ...args])).stderr).toContain("option '-no-such-flag'");
});

test('the package has its programs, and its bundles export main', async () => {
  const manifest = JSON.parse(readFileSync(inProject('package.json'), 'utf8'));
  expect(manifest.bin).toMatchObject({ fairlead: 'bin/fairlead.js', 'fairlead-proxy': 'bin/fairlead-proxy.js' });
  expect(lost(['bin', 'dist', 'charts', 'crds', 'examples'], manifest.files)).toEqual([]);
  for (const path of ['crds/routepolicies.yaml', 'crds/tcpservices.yaml', 'charts/fairlead/Chart.yaml'])
    expect(existsSync(inProject(path)), path).toBe(true);
  for (const [bundle, flag] of [
    ['controller', '--version'],
    ['proxy', '-v'],
  ]) {
    const script = `import { main } from '${inProject(`dist/${bundle}.js`)}'; await main(['${flag}']);`;
    const { stdout } = await runProcess(process.execPath, ['--input-type=module', '--eval', script]);
    expect(stdout).toContain(manifest.version);
  }
});

test.for(JSON.parse(fixtureText('reports.json')))('the JSON of $args', async ({ args, status, json }) => {
  const site = await writeSite();
  const run = await fairlead([...args, '--json', ...site.flags]);
  const released = JSON.parse((await site.fill(JSON.stringify(json))).replace(/(?<="port":)"(\d+)"/g, '$1'));
  expect(lost(released, JSON.parse(run.stdout))).toEqual([]);
  expect(run.status).toBe(status);
});
