import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { configMap, ingress } from '../support/objects.js';
import { checked, fixture, lost, routePolicies } from './support.js';

const GLOBAL = configMap('config', { 'allow-snippets': 'true', 'otlp-endpoint': 'collector.test' });

/** The keys that the report on an object does not show as applied, with the reason. */
function notApplied({ settings }, keys) {
  return keys.flatMap((key) => {
    const { fate = 'not reported', value, reason } = settings.find((setting) => setting.key === key) ?? {};
    return fate === 'applied' ? [] : `${key}=${value}: ${fate}: ${reason}`;
  });
}

const DIALECTS = fixture('annotations.yaml').flatMap(({ prefixes, groups }) => prefixes.map((one) => [one, groups]));

test.for(DIALECTS)('the annotations of %s are applied', async ([prefix, groups]) => {
  const uses = groups.flatMap(({ beside = {}, keys }) => {
    const others = Object.fromEntries(Object.entries(beside).map(([key, value]) => [`fairlead.dev/${key}`, value]));
    return Object.entries(keys).flatMap(([key, values]) =>
      [values].flat().map((value) => ({ key: prefix + key, annotations: { ...others, [prefix + key]: value } })),
    );
  });
  const reports = await checked([GLOBAL, ...uses.map(({ annotations }, at) => ingress(`i${at}`, { annotations }))]);
  const reportOn = (at) => reports.find(({ name }) => name === `i${at}`);
  expect(uses.flatMap(({ key }, at) => notApplied(reportOn(at), [key]))).toEqual([]);
});

test.for(fixture('configmaps.yaml'))('the keys of ConfigMap %# are applied', async (data) => {
  const reports = await checked([configMap('config', data)]);
  const report = reports.find(({ kind }) => kind === 'ConfigMap');
  expect(notApplied(report, Object.keys(data))).toEqual([]);
});

test('every field of a RoutePolicy is applied', async () => {
  const uses = routePolicies();
  const reports = await checked([GLOBAL, ...uses.flatMap(({ policy }) => [ingress(policy.metadata.name), policy])]);
  const reportOn = ({ metadata }) => reports.find(({ kind, name }) => kind === 'Ingress' && name === metadata.name);
  expect(uses.flatMap(({ field, policy }) => notApplied(reportOn(policy), [`spec.${field}`]))).toEqual([]);
});

test.for(['crds', 'charts/fairlead/crds'])('%s/ serves v1alpha1 with all its fields', (folder) => {
  for (const [file, released] of Object.entries(fixture('crds.yaml'))) {
    const crd = parse(readFileSync(new URL(`../../${folder}/${file}`, import.meta.url), 'utf8'));
    expect(lost(released, crd, file)).toEqual([]);
  }
});
