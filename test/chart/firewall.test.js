import { describe, expect, test } from 'vitest';
import { lacks } from '../support/index.js';
import { render } from './render.js';

describe.skipIf(lacks('helm'))("the firewall's container", () => {
  test.for([{ waf: { enabled: true } }, { controller: { config: { 'enable-modsecurity': 'true' } } }])(
    'comes with %j, and listens where the controller expects it',
    async (values) => {
      const { flags, pod } = await render(values);
      const { args, volumeMounts } = pod.containers.find(({ name }) => name === 'waf');
      expect(args.slice(0, 2)).toEqual([`--listen=${flags.wafSocket}`, `--rules-dir=${flags.configDir}/files`]);
      expect(volumeMounts.map(({ name }) => name)).toEqual(['shared']);
    },
  );

  test('is not there by default', async () => {
    const { flags, pod } = await render({});
    expect([flags.wafSocket, pod.containers.length]).toEqual([undefined, 2]);
  });
});
