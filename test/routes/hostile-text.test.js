import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DIALECTS } from '../../controller/settings/entries.ts';
import { checkConfig, eachEngine, tempDir } from '../support/index.js';
import { runs } from '../support/property-runs.js';
import { CLIENT_CA, HASH } from './support/fixtures.js';
import { config, configText, ingress, object, planning, secret, service } from './support/planning.js';
import { filesOf } from './support/stage.js';

const { numRuns: ROUNDS, seed: SEED } = runs(2);
const PIECES = [
  '\n',
  '\r',
  '\t',
  '\0',
  ' ',
  '"',
  "'",
  '#',
  '%[',
  '%[env(HOME)]',
  ']',
  '${',
  '${HOME}',
  '$',
  '$1',
  '\\',
  '\\x',
  '{',
  '}',
  '(',
  ')',
  ',',
  ';',
  ':',
  '|',
  '*',
  '%',
  '-',
  '--',
  'if',
  'é',
  '\u2028',
  '\ud800',
  '\nbackend victim\n',
  'a',
  '1',
  '/',
];
/** Starts and ends that get hostile text past the first check of one type of value or another. */
const FRAMES = [
  ['', ''],
  ['', ''],
  ['/', ''],
  ['X-A: ', ''],
  ['http://a.test/', ''],
  ['200 ', ''],
  ['/a /', ''],
  ['a ', ''],
  ['more_set_headers "X-A: ', '";'],
  ['return 200 "', '";'],
  ['proxy_set_header X-A ', ';'],
];

const text = fc
  .tuple(fc.constantFrom(...FRAMES), fc.array(fc.constantFrom(...PIECES), { maxLength: 3 }))
  .map(([[start, end], pieces]) => start + pieces.join('') + end);

/** With these, every other setting has an effect. */
const SWITCHES = {
  cors: 'true',
  affinity: 'true',
  'backend-tls': 'true',
  'health-check': 'true',
  'limit-rps': '5',
  'basic-auth': 'true',
  'basic-auth-secret': 'keys',
  'jwt-secret': 'keys',
  'client-ca-secret': 'keys',
  'default-backend': 'app',
  'location-rewrite-from': 'http://a/',
  'location-rewrite-to': '/',
};
const EXTENSIONS = {
  'auth-url': 'http://127.0.0.1:1/',
  'auth-signin': '/in',
  'auth-cache-key': 'a',
  'mirror-target': 'http://127.0.0.1:1/',
};
const KEYS = DIALECTS.flatMap(({ prefixes, annotations }) =>
  [...annotations.keys()].map((key) => prefixes.at(-1) + key),
);

const own = (settings) =>
  Object.fromEntries(Object.entries(settings).map(([key, value]) => [`fairlead.dev/${key}`, value]));

/** One Ingress for each annotation, and some whose names, hosts and paths are hostile. */
function hostileObjects(engine, next) {
  const switches = { ...SWITCHES, ...(engine === 'fairlead' && EXTENSIONS) };
  const byKey = KEYS.flatMap((key, index) => {
    const hosts = [`h${index}.test`];
    // Fairlead's own annotations win over the foreign ones, so the switches come from the ConfigMap.
    const canary = key.includes('canary-') && {
      'haproxy.org/set-host': 'a',
      'nginx.ingress.kubernetes.io/canary': 'true',
      'nginx.ingress.kubernetes.io/canary-by-header': 'a',
    };
    const hostile = ingress('evil', `i${index}`, { hosts, annotations: { ...canary, [key]: next() } });
    return canary ? [hostile, ingress('evil', `main${index}`, { hosts })] : hostile;
  });
  const byName = Array.from({ length: 40 }, (_, index) => {
    const [namespace, name] = [`n${index}${next()}`, next()];
    const annotations = own(
      [{}, { 'use-regex': 'true' }, { 'rewrite-target': '/$1$namespace$ingress_name' }, { [next()]: next() }][
        index % 4
      ],
    );
    const paths = [`/${next()}`, [next(), 'Exact'], [`/${next()}`, 'ImplementationSpecific']];
    const spec = {
      tls: [{ hosts: [next()], secretName: next() }],
      defaultBackend: { service: { name, port: { name: next() } } },
    };
    return [
      ingress(namespace, name, { hosts: [`n${index}.test`, next() || 'a'], paths, annotations, spec }),
      ...service(namespace, 'app', [{ port: 1 }, { port: 2, ip: next() }], {
        spec: index % 3 ? {} : { type: 'ExternalName', externalName: `a${next()}` },
      }),
    ];
  });
  const byData = Array.from({ length: 20 }, (_, index) => [
    ingress('evil', `d${index}`, {
      hosts: [`d${index}.test`],
      annotations: own(
        [{ 'basic-auth-secret': `d${index}` }, { 'jwt-secret': `d${index}` }, { 'request-headers-from': `d${index}` }][
          index % 3
        ],
      ),
    }),
    secret('evil', `d${index}`, { auth: `a${next()}:{PLAIN}${next()}`, hmac: `sixteen letters ${next()}` }),
    object('ConfigMap', 'evil', `d${index}`, { data: { 'X-A': next() } }),
  ]);
  return {
    innocent: [
      config(
        Object.fromEntries(
          Object.entries(switches).map(([key, value]) => [key, /secret$|backend$/.test(key) ? `evil/${value}` : value]),
        ),
      ),
      secret('evil', 'keys', { auth: `a:${HASH}`, hmac: 'a secret of some length', 'ca.crt': CLIENT_CA.cert }),
      ...service('evil', 'app', [{ port: 1 }]),
      ...service('victim', 'app', [{ port: 1 }]),
      ingress('victim', 'shop', { hosts: ['shop.test'], paths: ['/', ['/cart', 'Exact']], age: 10 }),
    ],
    hostile: [...byKey, ...byName.flat(), ...byData.flat()],
  };
}

function victimsShare(plan) {
  const sections = configText(plan)
    .split(/\n(?=\S)/)
    .filter((section) => /^\w+ victim/.test(section));
  const lines = [...plan.files.values()]
    .flatMap((content) => content.split('\n'))
    .filter((line) => /victim|^shop\.test/.test(line) && !/^\S*n\d+\\?\.test/.test(line));
  return { sections: sections.map((section) => section.trim()), lines };
}

eachEngine((engine) => {
  test(
    "arbitrary text in any annotation, path or name leaves a config that loads, and other routes' sections alone",
    { timeout: 900_000 },
    async () => {
      for (let round = 0; round < ROUNDS; round++) {
        const seed = SEED + 2 * round + Number(engine === 'haproxy');
        const texts = fc.sample(text, { seed, numRuns: 2000 });
        const { innocent, hostile } = hostileObjects(engine, () => texts.pop());
        const dir = tempDir();
        const state = planning(innocent, { engine, configDir: dir, nameServers: ['127.0.0.1:1'] });
        const before = victimsShare(state.plan);
        const plan = state.apply(hostile);
        expect(before.sections).not.toEqual([]);
        expect(victimsShare(plan), `seed ${seed}`).toEqual(before);
        expect(plan.problems.filter(({ reason }) => reason === 'RenderFailed')).toEqual([]);
        // The harness would fill in {{...}}, so the config is loaded as a second file.
        const files = { ...filesOf(plan), 'rendered.cfg': Buffer.from(configText(plan)) };
        const { ok, output } = await checkConfig(engine, '', {
          dir,
          files,
          bare: true,
          args: ['-f', `${dir}/rendered.cfg`],
        });
        const lines = [...output.matchAll(/rendered.cfg:(\d+)/g)].map(
          ([, line]) => configText(plan).split('\n')[line - 1],
        );
        expect(
          ok && !output.includes('WARNING'),
          `seed ${seed}: ${output.slice(0, 2000)}\n${lines.slice(0, 10).join('\n')}`,
        ).toBe(true);
      }
    },
  );
});
