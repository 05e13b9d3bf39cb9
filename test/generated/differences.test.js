import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DIFFERENCES } from '../../controller/explain/nginx-differences.ts';

const PAGE = new URL('../../docs/migrate-from-ingress-nginx.md', import.meta.url);
const HEADING = '## What differs\n';

const table = (differences) =>
  [
    '| subject | in Fairlead |',
    '|---|---|',
    ...differences.map(({ subject, text }) => `| ${subject} | ${text} |`),
  ].join('\n');

const SECTION = `
<!-- From here on, generated from controller/explain/nginx-differences.ts by \`npm run generate\`. -->

With the profile, \`fairlead check\` lists each of these that touches your objects, and names the objects. It also reports
every key that is [not supported](ingress-nginx-keys.md). [TCP](routing.md#tcp-ports) and [UDP](routing.md#udp-ports) services work.

These hold for every route:

${table(DIFFERENCES.filter(({ touches }) => !touches))}

These depend on your Ingresses and ConfigMap:

${table(DIFFERENCES.filter(({ touches }) => touches))}
`;

test('the migration page lists every difference that check knows', () => {
  const [prose] = readFileSync(PAGE, 'utf8').split(HEADING);
  return expect(prose + HEADING + SECTION).toMatchFileSnapshot(PAGE.pathname);
});
