import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { controllerCommand } from '../../controller/commands/main.ts';
import { NGINX_FLAGS } from '../../controller/commands/nginx-flags.ts';

const CHART = '../../charts/fairlead';
const read = (name) => parse(readFileSync(new URL(`${CHART}/${name}`, import.meta.url), 'utf8'));
const matches = (name, content) =>
  expect(`${JSON.stringify(content, null, 2)}\n`).toMatchFileSnapshot(`${CHART}/${name}`);

const port = { type: 'integer', minimum: 1, maximum: 65535 };
const numberOrText = { type: ['integer', 'string'] };
const anyMap = { type: 'object' };
const mapOf = (schema) => ({ ...anyMap, additionalProperties: orNull(schema) });
const SERVICE_TYPES = ['LoadBalancer', 'NodePort', 'ClusterIP'];

/** These maps have defaults, but take any key, and a key that is set to null stays away. */
const OPEN_MAPS = /\.(resources|nodeSelector|labels|seccompProfile|\w+SecurityContext)$/;

/** Where a value's default does not show all that it may be. The first pattern that matches its path applies. */
const RULES = [
  [/^controller\.kind$/, { enum: ['Deployment', 'DaemonSet'] }],
  [/^controller\.profile$/, { enum: ['standard', 'ingress-nginx'] }],
  [/\.gateway\.service\.type$/, { enum: ['', ...SERVICE_TYPES] }],
  [/\.service\.type$/, { enum: SERVICE_TYPES }],
  [/\.internal\.type$/, { enum: ['', ...SERVICE_TYPES] }],
  [/\.pullPolicy$/, { enum: ['Always', 'IfNotPresent', 'Never'] }],
  [/^proxy\.engine$/, { enum: ['fairlead', 'haproxy'] }],
  [/^proxy\.workers$/, { type: 'integer', minimum: 0, maximum: 64 }],
  [/^waf\.workers$/, { type: 'integer', minimum: 1, maximum: 64 }],
  [/^acme\.directory$/, { type: 'string', pattern: '^https://' }],
  [/^(tcp|udp)$/, { ...mapOf({ type: 'string' }), propertyNames: { pattern: '^[1-9][0-9]{0,4}$' } }],
  [/\.(config|extraArgs|addHeaders|proxySetHeaders|sysctls)$/, mapOf({ type: ['string', 'number', 'boolean'] })],
  [/\.targetPorts$/, mapOf(numberOrText)],
  [/\.(containerPort|ports)$/, mapOf(port)],
  [/\.port$/, port],
  [/\.timeoutSeconds$/, { type: 'integer', minimum: 1, maximum: 30 }],
  [/\.electionTTL$/, { type: 'string', pattern: '^(0|([0-9.]+(ms|s|m|h))*)$' }],
  [/\.tag$/, { type: ['number', 'string'] }],
  [/\.(nodePorts\.https?|nodePort|minAvailable|maxUnavailable|\w+Percentage)$/, numberOrText],
  [/\.allocateLoadBalancerNodePorts$/, { enum: ['', true, false] }],
  [OPEN_MAPS, anyMap],
];

/** Null switches these off or leaves them out. Any other value that is null has its default. */
const REMOVABLE = /(?<!metrics\.service)\.(enabled|create|enableHttps?)$|Percentage$|^controller\.replicaCount$/;

const ANYTHING = Symbol('any value');
const isMap = (value) => typeof value === 'object' && !Array.isArray(value);
const mapFields = (map, path, change) =>
  Object.fromEntries(
    Object.entries(map).map(([name, field]) => [name, change(field, path ? `${path}.${name}` : name)]),
  );

function orNull(schema) {
  return schema.enum ? { enum: [...schema.enum, null] } : { ...schema, type: [schema.type, 'null'].flat() };
}

/** Unknown names are refused, so that a misspelt value is not ignored silently. */
function schemaOf(value, path) {
  if (value === ANYTHING) return {};
  const rule = RULES.find(([pattern]) => pattern.test(path));
  if (rule) return orNull(rule[1]);
  if (Array.isArray(value)) return orNull({ type: 'array' });
  if (typeof value === 'number') return orNull({ type: 'integer', minimum: 0 });
  if (!isMap(value) || Object.keys(value).length === 0) return orNull({ type: typeof value });
  return orNull({ ...anyMap, additionalProperties: false, properties: mapFields(value, path, schemaOf) });
}

function standIn(value, path) {
  if (REMOVABLE.test(path)) return { value: typeof value === 'boolean' ? false : '' };
  if (OPEN_MAPS.test(path)) return { value: {} };
  if (!isMap(value) || Object.keys(value).length === 0) return { value };
  // A group that is missing as a whole gets its defaults, also those that null would have removed one by one.
  const removable = Object.entries(value).filter(([name]) =>
    [REMOVABLE, OPEN_MAPS].some((pattern) => pattern.test(`${path}.${name}`)),
  );
  return { value: Object.fromEntries(removable), fields: mapFields(value, path, standIn) };
}

test("the chart's values.schema.json follows values.yaml and the table of ingress-nginx's values", async () => {
  // A parent chart passes `global`, and switches a dependency with `enabled`.
  const values = { ...read('values.yaml'), global: {}, enabled: true };
  const { translated, noted, refused } = read('files/ingress-nginx.yaml');
  for (const path of [...translated, ...[...noted, ...refused].flatMap((row) => row.values)]) {
    const names = path.split('.');
    const last = names.pop();
    const group = names.reduce((parent, name) => (parent[name] ??= {}), values);
    expect(group, path).not.toHaveProperty([last]);
    group[last] = ANYTHING;
  }
  await matches('values.schema.json', { $schema: 'http://json-schema.org/draft-07/schema#', ...schemaOf(values, '') });
});

test("the chart's stand-ins for null values follow values.yaml", async () => {
  await matches('files/defaults.json', mapFields(read('values.yaml'), '', standIn));
});

test("the chart's list of flags follows the controller's", async () => {
  const own = controllerCommand().options.map(({ long, required }) => [
    long.slice(2),
    required ? {} : { switch: false },
  ]);
  const theirs = Object.entries(NGINX_FLAGS).map(([name, flag]) => [
    name,
    { switch: flag.switch, note: flag.note, refused: flag.refused },
  ]);
  await matches('files/flags.json', Object.fromEntries([...own, ...theirs].sort(([a], [b]) => (a < b ? -1 : 1))));
});
