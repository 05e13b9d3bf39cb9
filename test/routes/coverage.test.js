/**
 * Proves that every supported annotation has a case that needs it. Each case is run once with its foreign keys
 * respelt as Fairlead's own, which must pass, and once without each of its keys, which must fail.
 */
import { isDeepStrictEqual } from 'node:util';
import { beforeAll, describe, expect, test } from 'vitest';
import { FAIRLEAD } from '../../controller/settings/dialects/fairlead.ts';
import { HAPROXY_INGRESS } from '../../controller/settings/dialects/haproxy-ingress.ts';
import { HAPROXY } from '../../controller/settings/dialects/haproxy.ts';
import { NGINX } from '../../controller/settings/dialects/nginx.ts';
import { SETTINGS, keyOf } from '../../controller/settings/table/index.ts';
import { lacksFirewall } from '../support/firewall.js';
import { FAIRLEAD_CASES, HAPROXY_CASES, HAPROXY_INGRESS_CASES, NGINX_CASES } from './cases/index.js';
import { Site, sharedPods } from './support/site.js';
import { createStage } from './support/stage.js';
import { serveSites } from './support/suite.js';

const AT_ONCE = 6;
/** These cases run without QUIC. `test/http3/controller.test.js` proves the key for `Alt-Svc`. */
const canBeProven = ({ sets: [name] }) =>
  name !== 'altSvcMaxAge' && !(lacksFirewall() && /^(firewall|modsecurity)/.test(name));
const supported = (rows) => [...rows].filter(([, row]) => 'sets' in row && canBeProven(row)).map(([key]) => key);
const DIALECTS = [
  ['ingress-nginx', NGINX, NGINX_CASES],
  ["HAProxy's controller", HAPROXY, HAPROXY_CASES],
  ['HAProxy Ingress', HAPROXY_INGRESS, HAPROXY_INGRESS_CASES],
  ['Fairlead', FAIRLEAD, FAIRLEAD_CASES],
];

function parses(type, text, context, value) {
  try {
    return isDeepStrictEqual(type.parse(text, context), value);
  } catch {
    return false;
  }
}

/** The `fairlead.dev/` annotation that says exactly what a foreign one says, if there is one. */
function respell(dialect, key, text, { namespace }) {
  const row = key.startsWith(dialect.prefixes.at(-1)) && dialect.annotations.get(key.split('/')[1]);
  if (!row || row.implies || row.sets.length > 1) return [key, text];
  const [name] = row.sets;
  const context = { namespace, crossNamespace: false };
  const value = row.read(text, context, () => {})[name];
  const spelling = [text, String(value), `${value}ms`].find((candidate) =>
    parses(SETTINGS[name].type, candidate, context, value),
  );
  return spelling === undefined ? [key, text] : [`fairlead.dev/${keyOf(name)}`, spelling];
}

/** Gives each site's error, or how long it took to pass. */
async function play(stage, sites) {
  const results = new Map();
  const run = async (site) => {
    const start = performance.now();
    results.set(
      site,
      await site.run().then(
        () => performance.now() - start,
        (error) => error,
      ),
    );
  };
  const queue = sites.filter((site) => !site.alone);
  await serveSites(stage, queue);
  await Promise.all(
    Array.from({ length: AT_ONCE }, async () => {
      while (queue.length > 0) await run(queue.pop());
    }),
  );
  for (const site of sites.filter(({ alone }) => alone)) {
    await serveSites(stage, [site]);
    await run(site);
  }
  return results;
}

/** Builds the sites of the cases that claim to prove a key, with their foreign keys respelt. */
async function buildRespelt(stage, dialect, { cases, prefix }) {
  const pods = await sharedPods();
  const build = async (name, options) =>
    Object.assign(await new Site(stage, pods, { prefix, ...options }).build(cases[name]), { name });
  const respelt = [];
  for (const name of Object.keys(cases)) {
    const site = await build(name, { edit: (...pair) => [respell(dialect, ...pair)] });
    if (site.proven.size > 0) respelt.push(site);
  }
  return { build, respelt };
}

test.for(DIALECTS)('the cases for %s fail without each of their keys', { timeout: 300_000 }, async ([, ...dialect]) => {
  const stage = await createStage('fairlead');
  const { build, respelt } = await buildRespelt(stage, ...dialect);
  const passed = await play(stage, respelt);
  expect(
    [...passed].flatMap(([site, result]) => (result instanceof Error ? `${site.name}: ${result.message}` : [])),
  ).toEqual([]);

  const mutants = [];
  for (const site of respelt) {
    for (const without of site.proven.keys()) {
      // A case that hangs without its key gets several times as long as it needed with it.
      const patience = 400 + 3 * passed.get(site);
      const mutant = await build(site.name, {
        patience,
        edit: (key, value) => (key === without ? [] : [[key, value]]),
      });
      mutants.push(Object.assign(mutant, { without }));
    }
  }
  const failed = await play(stage, mutants);
  expect(
    mutants.flatMap((site) =>
      failed.get(site) instanceof Error ? [] : `${site.name}: passes without ${site.without}`,
    ),
  ).toEqual([]);
});

describe('the keys that those cases claim to prove', () => {
  const needed = new Set();

  beforeAll(async () => {
    const stage = await createStage('fairlead');
    for (const [, dialect, cases] of DIALECTS) {
      for (const site of (await buildRespelt(stage, dialect, cases)).respelt)
        for (const [key, text] of site.proven) needed.add(key).add(respell(dialect, key, text, site)[0]);
    }
  });

  test("cover at least 100 of ingress-nginx's annotations, and all that are supported", () => {
    const keys = supported(NGINX.annotations);
    expect(keys.filter((key) => !needed.has(NGINX_CASES.prefix + key))).toEqual([]);
    expect(NGINX.annotations.size).toBe(136 + 2);
    expect(keys.length).toBeGreaterThanOrEqual(100 + 2);
  });

  test("cover at least 70 of the keys of HAProxy's controller, and all that are supported", () => {
    const keys = supported(HAPROXY.configKeys);
    expect(keys.filter((key) => !needed.has(HAPROXY_CASES.prefix + key) && !needed.has(key))).toEqual([]);
    expect(HAPROXY.configKeys.size).toBe(81);
    expect(keys.length).toBeGreaterThanOrEqual(70);
  });

  test('cover all the keys of HAProxy Ingress that are supported', () => {
    const { prefix } = HAPROXY_INGRESS_CASES;
    expect(supported(HAPROXY_INGRESS.annotations).filter((key) => !needed.has(prefix + key))).toEqual([]);
  });

  test("cover all of Fairlead's own annotations", () => {
    expect(supported(FAIRLEAD.annotations).filter((key) => !needed.has(FAIRLEAD_CASES.prefix + key))).toEqual([]);
  });
});
