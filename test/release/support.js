/**
 * The fixtures are what version 0.1.0 accepted, wrote and printed. They are never made again: a test here that fails has
 * found something that a user of that version would lose. Later versions may add to all of it.
 */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse } from 'yaml';
import { selfSigned } from '../support/certificates.js';
import { ConfigFolder } from '../support/config-folder.js';
import { fairlead } from '../support/controller.js';
import { httpOrigin } from '../support/index.js';
import { custom, tlsSecret } from '../support/objects.js';

export const fixturePath = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));
export const fixtureText = (name) => readFileSync(fixturePath(name), 'utf8');
export const fixture = (name) => parse(fixtureText(name));

/** In a fixture, this stands for a sentence whose wording is free. */
const ANY_TEXT = '<text>';

/** Says what `released` has and `actual` lacks. An object may have gained keys, and a list items, in any order. */
export function lost(released, actual, place = '') {
  const show = JSON.stringify;
  if (Array.isArray(released) && Array.isArray(actual)) {
    return released.flatMap((item) => {
      const [nearest] = actual.map((other) => lost(item, other, `${place}[]`)).sort((a, b) => a.length - b.length);
      return nearest ?? `${place}: ${show(item)} is missing`;
    });
  }
  if (released?.constructor === Object && actual?.constructor === Object)
    return Object.entries(released).flatMap(([key, value]) => lost(value, actual[key], `${place}.${key}`));
  const same = released === ANY_TEXT ? typeof actual === 'string' && actual !== '' : released === actual;
  return same ? [] : [`${place}: was ${show(released)}, is ${show(actual)}`];
}

/** Writes site.yaml with a certificate, a pod and free TCP ports. `flags` make a command read it. */
export async function writeSite() {
  const app = await httpOrigin({ body: 'app' });
  const certificate = await selfSigned('shop.test');
  const folder = new ConfigFolder({ origins: { app } });
  await folder.writeFiles({
    'site.yaml': fixtureText('site.yaml'),
    'secret.json': Buffer.from(JSON.stringify(tlsSecret('shop', certificate, 'shop'))),
  });
  const flags = [
    ...['site.yaml', 'secret.json'].map((name) => `--manifests=${join(folder.dir, name)}`),
    '--configmap=system/config',
    '--tcp-services-configmap=system/tcp',
    '--name-server=127.0.0.1',
  ];
  return { app, certificate, flags, ports: folder.ports, fill: (text) => folder.fill(text) };
}

/** One RoutePolicy for each released field. Each is for the Ingress of its own name. */
export function routePolicies() {
  return fixture('route-policies.yaml').flatMap(({ beside, fields }) =>
    Object.entries(fields).map(([field, value]) => {
      const name = field.toLowerCase();
      return { field, policy: custom('RoutePolicy', name, { ingresses: [name], ...beside, [field]: value }) };
    }),
  );
}

/** The objects of `fairlead check --json`. The ConfigMap of global settings is `default/config`. */
export async function checked(items) {
  const input = JSON.stringify({ apiVersion: 'v1', kind: 'List', items });
  const { stdout, stderr } = await fairlead(['check', '--json', '--manifests=-', '--configmap=default/config'], {
    input,
  });
  if (stdout === '') throw new Error(stderr);
  const { objects, errors } = JSON.parse(stdout);
  if (errors.length > 0) throw new Error(errors.join('\n'));
  return objects;
}

/** From Prometheus' text format: each metric's type and the names of its labels. */
export function metricsIn(text) {
  const metrics = {};
  let current;
  for (const line of text.split('\n')) {
    const [, name, type] = /^# TYPE (\S+) (\S+)/.exec(line) ?? [];
    if (name) current = metrics[name] = { type, labels: [] };
    else if (!line.startsWith('#')) {
      for (const [, label] of line.matchAll(/[{,](\w+)="/g))
        if (!current.labels.includes(label)) current.labels.push(label);
    }
  }
  return metrics;
}
