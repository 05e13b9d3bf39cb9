import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { eachEngine, findProgram, lacks, runProcess } from '../support/index.js';
import { FAIRLEAD_PROXY } from '../support/programs.js';

const FOLDER = fileURLToPath(new URL('vtc/', import.meta.url));

eachEngine((engine) => {
  test.skipIf(lacks('varnishtest')).each(readdirSync(FOLDER))('varnishtest passes %s', async (name) => {
    const env = { ...process.env, HAPROXY_PROGRAM: engine === 'haproxy' ? findProgram('haproxy') : FAIRLEAD_PROXY };
    const { stdout, stderr } = await runProcess('varnishtest', ['-t', '50', FOLDER + name], { env });
    expect(stdout + stderr).toMatch(/TEST .* passed/);
  });
});
