/** What `convert` makes of Ingresses with snippets answers as real nginx does. */
import { beforeAll, describe, expect, test } from 'vitest';
import { CASES } from '../snippets/cases.js';
import { POPULAR } from '../snippets/popular.js';
import { createComparison } from '../snippets/support/comparison.js';
import { lacksNginx } from '../snippets/support/nginx-config.js';
import { convertingStage } from './support.js';

/** Converting changes where a snippet stands and how paths are written, not what a directive does. */
const ABOUT_PLACES = /location|search|last|patterns|sibling|ConfigMap|groups|auth-snippet|map/;
const ALL = Object.fromEntries(Object.entries({ ...CASES, ...POPULAR }).filter(([name]) => ABOUT_PLACES.test(name)));

describe.skipIf(lacksNginx())('converted snippets do what they do in nginx', () => {
  let comparison;
  beforeAll(async () => void (comparison = await createComparison('fairlead', convertingStage)));

  test.for(Object.keys(ALL))('%s', async (name) => {
    await comparison.compare(ALL[name]);
    expect(comparison.stage.conversion.reasons).not.toContain('Closed');
  });
});
