import { beforeAll, expect, test } from 'vitest';
import { eachEngine } from '../../support/index.js';
import { config, problemLines } from './planning.js';
import { Site, sharedPods } from './site.js';
import { createStage } from './stage.js';

export function serveSites(stage, sites, options) {
  const [{ config: data, spec }] = sites;
  if (spec.fresh) stage.retire();
  return stage.serve([config(data), ...sites.flatMap((site) => site.objects)], { ...options, ...spec.options });
}

function expectProblems(site, plan) {
  const own = plan.problems.filter(
    ({ object }) => site.alone || new RegExp(`^${site.namespace}(\\D|$)`).test(object.namespace),
  );
  expect(problemLines({ problems: own })).toEqual(
    (site.spec.problems ?? []).map((pattern) => expect.stringMatching(pattern)),
  );
}

/** Runs cases on both engines. Those that can share a config do, and the others follow one by one. */
export function runCases(cases, prefix, options) {
  eachEngine((engine) => {
    const sites = new Map();
    let stage;
    let shared;
    let serving;
    beforeAll(async () => {
      stage = await createStage(engine);
      const pods = await sharedPods();
      for (const [name, definition] of Object.entries(cases))
        sites.set(name, await new Site(stage, pods, { prefix }).build(definition));
      shared = [...sites.values()].filter((site) => !site.alone && !(site.spec.extension && engine === 'haproxy'));
      await serveSites(stage, (serving = shared), options);
    });
    test.for(Object.keys(cases))('%s', async (name) => {
      const site = sites.get(name);
      const needsOurProxy = site.spec.extension && engine === 'haproxy';
      const group = site.alone || needsOurProxy ? [site] : shared;
      if (serving !== group || stage.proxy.exit) await serveSites(stage, group, options);
      serving = group;
      if (needsOurProxy) {
        // Stock HAProxy has loaded the config, and the user is told what it cannot do.
        expect(problemLines(stage.plan).join('\n')).toMatch(/haproxy|this proxy cannot/i);
      } else {
        expectProblems(site, stage.plan);
        await site.run();
      }
    });
  });
}
