import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { beforeAll, expect, test } from 'vitest';
import { clientOf, freePorts, portFlags, writeManifests } from '../support/controller.js';
import { httpOrigin, runProcess, startProcess, tempDir } from '../support/index.js';
import { site } from '../support/objects.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const CARGO_TARGET = process.env.CARGO_TARGET_DIR ?? join(ROOT, 'native/target');
const INSTALL_MS = 300_000;
const env = { ...process.env, npm_config_prefer_offline: 'true', npm_config_audit: 'false', npm_config_fund: 'false' };
let checkout;

async function sh(script, cwd) {
  const { status, stdout, stderr } = await runProcess('sh', ['-ec', script], { cwd, env });
  if (status !== 0) throw new Error(`${script}\n${stdout}${stderr}`);
  return stdout;
}

/** A repository of the working tree's files, so that uncommitted changes are tested too. */
beforeAll(async () => {
  checkout = tempDir();
  const files = execFileSync('git', ['ls-files', '-zco', '--exclude-standard'], { cwd: ROOT, encoding: 'utf8' });
  for (const file of files.split('\0'))
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(checkout, file));
  await sh(
    'git init -q && git add -A && git -c user.name=test -c user.email=test@example.test commit -qm test',
    checkout,
  );
});

/** The main job, and a clean end on SIGTERM. */
async function servesAnIngress(program, options = {}) {
  const dir = tempDir();
  chmodSync(dir, 0o755);
  writeManifests(join(dir, 'app.json'), site('app', await httpOrigin({ body: 'app' })));
  const ports = await freePorts();
  const args = [
    'run',
    '--manifests',
    dir,
    '--workers=1',
    `--engine=${process.env.ENGINE ?? 'fairlead'}`,
    ...portFlags(ports),
  ];
  const started = startProcess(program, args, { cwd: dir, ...options });
  const client = clientOf(ports, () => started.output);
  await client.ready();
  expect((await client.get('app.test', '/', { tls: true })).body).toBe('app');
  expect(await started.stop()).toBe(0);
}

async function installAndServe(source) {
  const dir = tempDir();
  writeFileSync(join(dir, 'package.json'), '{}');
  await sh(`npm install ${source}`, dir);
  await servesAnIngress(join(dir, 'node_modules/.bin/fairlead'));
  expect(await sh('node_modules/.bin/fairlead-proxy -v', dir)).toMatch(/fairlead/i);
}

/** Carries out a Dockerfile with a folder in place of each stage's root. It knows only the instructions that ours uses. */
async function buildImage(context) {
  const stages = {};
  let image;
  for (const [, instruction, text] of readFileSync(join(context, 'Dockerfile'), 'utf8').matchAll(/^([A-Z]+) (.*)$/gm)) {
    const words = text.split(' ');
    if (instruction === 'FROM') {
      image = stages[words[2]] = { root: tempDir() };
      chmodSync(image.root, 0o755);
      mkdirSync(join(image.root, 'usr/local/bin'), { recursive: true });
    } else if (instruction === 'WORKDIR') {
      mkdirSync((image.cwd = join(image.root, text)));
    } else if (instruction === 'RUN' && text.startsWith('apt-get ')) {
      // It would change this machine, so the packages are only noted.
      image.packages = /install (?:-\S+ )*(.*?) &&/.exec(text)[1].split(' ');
    } else if (instruction === 'RUN') {
      // The crate's dependencies take minutes to build, so those of the working tree are used again.
      if (text.startsWith('cargo ')) symlinkSync(CARGO_TARGET, join(image.cwd, 'target'));
      await sh(text.replaceAll(' /', ` ${image.root}/`), image.cwd);
    } else if (instruction === 'COPY') {
      const from = words[0].startsWith('--from=') ? stages[words.shift().slice(7)].root : context;
      const ignored = readFileSync(join(context, '.dockerignore'), 'utf8')
        .split('\n')
        .filter(Boolean)
        .map((name) => join(context, name));
      const target = words.pop();
      for (const source of words) {
        const to = join(image.cwd, target, target.endsWith('/') ? basename(source) : '');
        cpSync(join(from, source), to, {
          recursive: true,
          verbatimSymlinks: true,
          filter: (path) => !ignored.includes(path),
        });
      }
    } else image[instruction] = text;
  }
  return image;
}

test(
  "the Dockerfile's steps give an entry command that serves as a user who is not root",
  { timeout: INSTALL_MS },
  async () => {
    mkdirSync(CARGO_TARGET, { recursive: true });
    const image = await buildImage(checkout);
    const [uid, gid] = image.USER.split(':').map(Number);
    expect(uid).toBeGreaterThan(0);
    const tested = readFileSync(join(ROOT, '.ci/run'), 'utf8').split(/\s+/);
    expect(tested).toEqual(expect.arrayContaining(image.packages));
    expect(existsSync(join(image.cwd, 'node_modules/vitest'))).toBe(false);
    expect(await sh('node bin/fairlead-proxy.js -vv', image.cwd)).toContain('QUIC : yes');
    const PATH = [join(image.root, 'usr/local/bin'), dirname(process.execPath), '/usr/bin', '/bin'].join(':');
    await servesAnIngress(JSON.parse(image.ENTRYPOINT)[0], {
      env: { PATH },
      ...(process.getuid() === 0 && { uid, gid }),
    });
  },
);

test('a git URL installs and serves', { timeout: INSTALL_MS }, () => installAndServe(`git+file://${checkout}`));

test('the packed tarball installs and serves', { timeout: INSTALL_MS }, async () => {
  const dir = tempDir();
  const tarball = (await sh(`npm pack --silent --pack-destination ${dir}`, ROOT)).trim().split('\n').at(-1);
  await installAndServe(join(dir, tarball));
});
