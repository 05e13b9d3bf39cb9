import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { parseManifestFile, readManifestFile } from '../../controller/source/manifests/files.ts';
import { ManifestSource } from '../../controller/source/manifests/manifest-source.ts';
import { Store } from '../../controller/source/store.ts';
import { eventually, onCleanup, tempDir } from '../support/index.js';
import { ingress, service } from '../support/objects.js';

const read = (content) => parseManifestFile('app.yaml', Buffer.from(content));
const objectsOf = (content) => [...read(content).manifests.values()].map(({ object }) => object);

const objects = [ingress('shop', { annotations: { note: 'café' } }), service('shop')];
const plain = objects.map((object) => stringify(object)).join('---\n');
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.for(
  Object.entries({
    'CRLF and a byte-order mark': `\uFEFF${plain.replaceAll('\n', '\r\n')}`,
    'UTF-16 from PowerShell': utf16(`\uFEFF${plain.replaceAll('\n', '\r\n')}`),
    'big-endian UTF-16 without a mark': utf16(plain).swap16(),
    "Helm's comments and empty documents": `---\n# Source: a.yaml\n---\n\n--- # more\n${plain}...\n---\n`,
    'a directive': `%YAML 1.2\n---\n${plain}`,
    'a List': stringify({ apiVersion: 'v1', kind: 'List', items: objects }),
    'a List in JSON': JSON.stringify({ kind: 'List', items: objects }, null, '\t'),
    'the objects that jq prints': objects.map((object) => JSON.stringify(object, null, 2)).join('\n'),
    "an API server's typed lists": objects
      .map(({ apiVersion, kind, ...item }) => stringify({ apiVersion, kind: `${kind}List`, items: [item] }))
      .join('---\n'),
    'no namespace': plain.replaceAll('  namespace: default\n', ''),
    'quoted port numbers': plain.replaceAll(': 80', ': "80"'),
    'other kinds and values files': `${plain}---\napiVersion: serving.knative.dev/v1\nkind: Service\n---\nkind: Pod\n---\nreplicas: 2\n`,
    'a Latin-1 comment': Buffer.concat([Buffer.from('# caf\xe9\n', 'latin1'), Buffer.from(plain)]),
  }),
)('reads %s', ([, content]) => {
  expect(objectsOf(content)).toEqual(objectsOf(plain));
  expect(objectsOf(content)[0].metadata).toMatchObject({ namespace: 'default', annotations: { note: 'café' } });
});

test('keeps unquoted values as they were written, through anchors and merges', () => {
  const [{ data }] = objectsOf(`
apiVersion: v1
kind: ConfigMap
metadata: { name: a, annotations: &shared { version: 1.10, on: true } }
data:
  <<: *shared
  mode: 0700
  empty:
`);
  expect(data).toEqual({ version: '1.10', on: 'true', mode: '0700', empty: '' });
});

test('folds stringData into data, and fills in what an API server would', () => {
  const [secret, { spec }] = objectsOf(`
{apiVersion: v1, kind: Secret, metadata: {name: a}, data: {a: YQ==, b: YQ==}, stringData: {b: é}}
---
{apiVersion: v1, kind: Service, metadata: {name: a, annotations: }, spec: {ports: [{port: 80}]}}`);
  expect(secret.data).toEqual({ a: 'YQ==', b: 'w6k=' });
  expect(spec).toEqual({ type: 'ClusterIP', ports: [{ port: 80, targetPort: 80, protocol: 'TCP' }] });
});

describe('names the file and the line', () => {
  const after = (text) => `${stringify(service('first'))}---\n${text}`;
  const shop = stringify(ingress('shop'));

  test.for([
    [
      shop.replace('networking.k8s.io/v1', 'extensions/v1beta1'),
      '11: Ingress default/shop: extensions/v1beta1 was removed in Kubernetes 1.22; use networking.k8s.io/v1',
    ],
    [
      shop.replace('ingressClassName', 'ingressClassname'),
      '17: Ingress default/shop: spec.ingressClassname: unknown field',
    ],
    [
      shop.replace('number: 80', 'number: http'),
      '28: Ingress default/shop: spec.rules[0].http.paths[0].backend.service.port.number: expected number',
    ],
    [shop.replace('kind: Ingress', 'kind: ingress'), '12: Ingress default/shop: the kind is spelt Ingress'],
    [
      'apiVersion: v1\nkind: Secret\nmetadata: {name: a}\ndata:\n  password: s3cret!\n',
      '15: Secret default/a: data.password: expected base64',
    ],
  ])('of an object that is left out (%#)', ([text, expected]) => {
    const { errors, manifests } = read(after(text));
    expect(errors).toEqual([expect.stringContaining(`app.yaml:${expected}`)]);
    expect(errors[0]).not.toContain('s3cret');
    expect([...manifests.values()].filter(({ object }) => object)).toHaveLength(1);
  });

  const bomb = ['a0: &a0 [x, x]', ...Array.from({ length: 40 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}]`)];

  test.for([
    ['a:\n\tb: 1\n', /app.yaml:12: .*indent with spaces/],
    ['a: 1\na: 2\n', /app.yaml:12: Map keys must be unique/],
    ['rules:\n  - host: *.example.com\n', /app.yaml:12: .*quote a value that starts with "\*"/],
    ['a: 1\n{{- if .Values.b }}\nb: 2\n', /app.yaml:12: .*Helm template/],
    ['metadata: {name: a}\n', /app.yaml:11: this object has no kind/],
    [
      'apiVersion: v1\nkind: ConfigMap\nmetadata: {name: a}\ndata:\n  allow-list: [a]\n',
      /app.yaml:15: ConfigMap default\/a: data.allow-list/,
    ],
    ['apiVersion: fairlead.dev/v1alpha1\nkind: RoutPolicy\n', /app.yaml:12: there is no kind "RoutPolicy"/],
    ['apiVersion:\u00a0v1\nkind: Service\n', /app.yaml:11: .*no-break spaces/],
    [bomb.join('\n'), /app.yaml:10: aliases expand more than 10000 times/],
    ['&a [*a]', /app.yaml:10: .*nested too deeply/],
    ['['.repeat(50_000), /app.yaml:1\d: /],
  ])('of a file that cannot be used (%#)', ([text, expected]) => {
    expect(() => read(after(text))).toThrow(expected);
  });

  test('of text in an unknown encoding', () => {
    expect(() => read(Buffer.from('a: 1\nb: caf\xe9\n', 'latin1'))).toThrow('app.yaml:2: this is not UTF-8');
  });
});

test('the later file wins, a refused edit changes nothing, and an edit touches only its own objects', async () => {
  const [dir, store, errors] = [tempDir(), new Store(), []];
  const write = (name, ...items) => writeFileSync(join(dir, name), JSON.stringify(items));
  const hostIs = (host) =>
    eventually(() => expect(store.get('Ingress', 'default', 'shop')?.spec.rules[0].host).toBe(host));
  write('a.json', ingress('shop', { host: 'a.test' }), service('shop'));
  write('b.json', ingress('shop', { host: 'b.test' }));
  const source = new ManifestSource([dir], store, { error: (message) => errors.push(message) }, true);
  onCleanup(() => source.stop());
  await source.start();
  expect(store.takeChanges()).toHaveLength(2);
  await hostIs('b.test');

  write('b.json', { ...ingress('shop'), spec: 'wrong' });
  await eventually(() => errors.some((message) => message.includes('Ingress default/shop')));
  await hostIs('b.test');
  rmSync(join(dir, 'b.json'));
  await hostIs('a.test');
  write('a.json', service('shop'));
  await hostIs(undefined);
  expect(store.takeChanges()).toEqual([{ kind: 'Ingress', namespace: 'default', name: 'shop' }]);
});

test('refuses a file over the limit without reading it', () => {
  expect(() => readManifestFile('huge.yaml', 65 * 2 ** 20)).toThrow('huge.yaml: larger than 64 MiB');
});
