/** The cases that prove each annotation on an Ingress, run again on what `convert` makes of them. */
import { beforeAll, describe, test } from 'vitest';
import * as CASES from '../routes/cases/index.js';
import { config } from '../routes/support/planning.js';
import { Site, sharedPods } from '../routes/support/site.js';
import { DEFAULT_CERTIFICATE, WITH_DEFAULT, converted, convertingStage } from './support.js';

const GROUPS = {
  'ingress-nginx': CASES.NGINX_CASES,
  'the ingress-nginx profile': {
    ...CASES.NGINX_CASES,
    cases: CASES.PROFILE_CASES,
    options: { profile: 'ingress-nginx' },
  },
  "HAProxy's controller": CASES.HAPROXY_CASES,
  'haproxy-ingress': CASES.HAPROXY_INGRESS_CASES,
  Fairlead: CASES.FAIRLEAD_CASES,
};

/** They look at what docs/convert.md lists as different on every Gateway, or at the generated certificate. */
const NOT_COMPARABLE = new Set([
  'a weight splits the requests, and an affinity cookie keeps a client on its side',
  'affinity sets a cookie for the path',
  'the affinity cookie follows its settings',
  'cookie-persistence',
  'some requests are not logged',
  'add-headers reaches every response, also where hide-headers names the same header',
  'plain HTTP to a host that is passed through reaches its pods over TLS, unless the host is listed under tls',
  'a certificate for another name is not served',
  "a newcomer's certificate for another name is not served for a shared host",
  'hosts can be bound to the first namespace',
]);

let stage;
let pods;
beforeAll(async () => {
  stage = await convertingStage('fairlead');
  pods = await sharedPods();
});

describe.each(Object.entries(GROUPS))('%s', (_, { prefix, cases, options }) => {
  const names = Object.keys(cases).filter((name) => !NOT_COMPARABLE.has(name));
  const inputOf = (group) => [
    [config(group[0].config), DEFAULT_CERTIFICATE, ...group.flatMap((site) => site.objects)],
    { ...WITH_DEFAULT, ...options, ...group[0].spec.options },
  ];
  const sites = new Map();
  let shared;
  let serving;
  beforeAll(async () => {
    for (const name of names) {
      const site = await new Site(stage, pods, { prefix }).build(cases[name]);
      sites.set(name, Object.assign(site, { reasons: converted(...inputOf([site])).reasons }));
    }
    shared = [...sites.values()].filter((site) => !site.alone && site.reasons.length === 0);
  });
  test.for(names)('%s', async (name, { skip }) => {
    const site = sites.get(name);
    skip(site.reasons.length > 0, `convert names a difference: ${site.reasons.join(', ')}`);
    const group = site.alone ? [site] : shared;
    if (site.spec.fresh) stage.retire();
    if (serving !== group || site.spec.fresh || stage.proxy.exit) await stage.serve(...inputOf(group));
    serving = group;
    await site.run();
  });
});
