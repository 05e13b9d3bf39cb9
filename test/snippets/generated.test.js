import fc from 'fast-check';
import { expect, test } from 'vitest';
import { runs } from '../support/property-runs.js';
import { anySite } from './support/arbitraries.js';
import { createComparison } from './support/comparison.js';
import { lacksNginx } from './support/nginx-config.js';

test.skipIf(lacksNginx())('generated snippets do what they do in nginx', { timeout: 1_800_000 }, async () => {
  const { compare } = await createComparison();
  const agree = async (site) => {
    const { problems } = await compare(site);
    expect(problems.filter((line) => !line.includes(' degraded '))).toEqual([]);
  };
  await fc.assert(fc.asyncProperty(anySite, agree), { ...runs(40), endOnFailure: true });
});
