import { expect } from 'vitest';
import { eventually, onBoth, startProxy } from '../support/index.js';
import { entriesOf } from './output.js';

const CONFIG = `
  peers all
    shards 3
    peer a 127.0.0.1:{{port:a}}
    peer b 127.0.0.1:{{port:b}} shard 2
    table names type string size 100
    table numbers type integer size 100`;

onBoth(
  'a peer is sent only the keys of its shard',
  async (engine) => {
    const config = `${CONFIG}\nfrontend idle\n  bind {{dir}}/idle.sock`;
    const a = await startProxy({ engine, config, args: ['-L', 'a'] });
    const b = await startProxy({ config, args: ['-L', 'b'], ports: a.ports });
    const shards = {};
    for (const table of ['all/names', 'all/numbers']) {
      await a.command(Array.from({ length: 12 }, (_, key) => `set table ${table} key ${key * 99}`).join(';'));
      const entries = (shards[table] = await entriesOf(a, table));
      const own = Object.entries(entries).filter(([, { shard }]) => shard === 2);
      expect(own.length).toBeGreaterThan(0);
      await eventually(async () => expect(await entriesOf(b, table)).toEqual(Object.fromEntries(own)));
    }
    return shards;
  },
  { since: '2.7' },
);

onBoth(
  'brates-factor counts bytes in whole blocks',
  async (engine) => {
    const proxy = await startProxy({
      engine,
      config: `
        listen web
          bind 127.0.0.1:{{port}}
          stick-table type ipv4 size 10 brates-factor 1000 store bytes_in_rate(1h)
          http-request track-sc0 src
          http-request return status 200`,
    });
    await proxy.request('/');
    await eventually(async () => expect((await entriesOf(proxy, 'web'))['127.0.0.1'].bytes_in_rate).toBe(1000));
  },
  { since: '3.2' },
);
