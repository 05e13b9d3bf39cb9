import { beforeAll, describe, expect, test } from 'vitest';
import { eachEngine } from '../support/index.js';
import { CASES as BEHAVIOURS } from './cases.js';
import { POPULAR } from './popular.js';
import { createComparison } from './support/comparison.js';
import { lacksNginx } from './support/nginx-config.js';

const CASES = { ...BEHAVIOURS, ...POPULAR };

describe.skipIf(lacksNginx())('snippets do what they do in nginx', () => {
  eachEngine((engine) => {
    let comparison;
    beforeAll(async () => void (comparison = await createComparison(engine)));

    test.for(Object.keys(CASES))('%s', async (name) => {
      const site = CASES[name];
      if (engine === 'haproxy' && !site.stock) {
        const { problems } = await comparison.serve(site);
        expect(problems.join('\n')).toMatch(/stock HAProxy/);
      } else {
        const { problems } = await comparison.compare(site);
        expect(problems.filter((line) => !line.includes(' degraded '))).toEqual([]);
      }
    });
  });
});
