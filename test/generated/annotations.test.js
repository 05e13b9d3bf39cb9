import { expect, test } from 'vitest';
import { HAPROXY_INGRESS } from '../../controller/settings/dialects/haproxy-ingress.ts';
import { HAPROXY } from '../../controller/settings/dialects/haproxy.ts';
import { NGINX } from '../../controller/settings/dialects/nginx.ts';
import { logLine } from '../../controller/settings/log-line.ts';
import { PROFILES } from '../../controller/settings/resolve.ts';
import { PROXY_GROUPS, ROUTE_GROUPS, ROUTE_SETTINGS, SETTINGS, keyOf } from '../../controller/settings/table/index.ts';
import { VARIABLES } from '../../controller/settings/text.ts';

const code = (text) => `\`${text}\``;
const sentence = (text) => `${/^(ingress-)?nginx/.test(text) ? text[0] : text[0].toUpperCase()}${text.slice(1)}.`;
const sorted = (rows) => [...rows].sort(([a], [b]) => (a < b ? -1 : 1));

function table(heads, rows) {
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [line(heads), `|${'---|'.repeat(heads.length)}`, ...rows.map(line)].join('\n');
}

function settingRow([name, { type, defaultText, doc, protects, service, extension, adds }]) {
  const marks = [protects && 'P', service && 'S', extension && 'X', adds && '+'].filter(Boolean).join(' ');
  const value = type.name.replace(/[$*<]/g, '\\$&');
  return [code(keyOf(name)), value, defaultText === undefined ? '' : code(defaultText), marks, doc];
}

function groups(all) {
  const heads = ['setting', 'value', 'default', 'marks', 'meaning'];
  return Object.entries(all)
    .map(([title, group]) => `### ${title}\n\n${table(heads, Object.entries(group).map(settingRow))}`)
    .join('\n\n');
}

function dialectRow([key, row]) {
  if ('notNeeded' in row) return [code(key), 'not needed', sentence(row.notNeeded)];
  if ('unsupported' in row) {
    const notes = [
      sentence(row.unsupported),
      row.restricts && 'If it could restrict access, the route is closed.',
      row.unless && `Not needed as ${row.unless.map(code).join(' or ')}.`,
    ];
    return [code(key), 'unsupported', notes.filter(Boolean).join(' ')];
  }
  const implied = Object.entries(row.implies ?? {}).map(([name, value]) => code(`${keyOf(name)}: ${value}`));
  const notes = [
    `Sets ${row.sets.map((name) => code(keyOf(name))).join(', ')}.`,
    row.note,
    implied.length > 0 && `Unless they are set, also ${implied.join(', ')}.`,
  ];
  return [code(key), 'applied', notes.filter(Boolean).join(' ')];
}

function dialect(rows) {
  const count = (kind) => [...rows].filter(([, row]) => kind in row).length;
  const summary = `${count('sets')} applied, ${count('notNeeded')} not needed, ${count('unsupported')} unsupported.`;
  return `${summary}\n\n${table(['key', 'fate', 'how, or why not'], sorted(rows).map(dialectRow))}`;
}

const profile = Object.entries(PROFILES['ingress-nginx']).map(([name, value]) => [
  code(keyOf(name)),
  SETTINGS[name].type === logLine ? "ingress-nginx's default line" : code(value),
  SETTINGS[name].doc,
]);
const configOnly = ({ configKeys, annotations }) => [...configKeys].filter(([key]) => !annotations.has(key));
const inBoth = sorted(NGINX.configKeys).flatMap(([key]) => (NGINX.annotations.has(key) ? code(key) : []));

const GENERATED = '<!-- Generated from controller/settings/ by `npm run generate`. -->';

const OVERVIEW = `# Settings and annotations

${GENERATED}

| page | holds |
|---|---|
| [Settings](settings.md) | Fairlead's own, with their values and defaults |
| [ingress-nginx's keys](ingress-nginx-keys.md) | the fate of its annotations and ConfigMap keys, and the defaults of its profile |
| [The HAProxy controllers' keys](haproxy-keys.md) | the same for HAProxy's controller and for HAProxy Ingress |

## Where to write a setting

There is one table of settings, and several ways to write them. Each place wins over those above it:

| place | example |
|---|---|
| the default, or the [profile](ingress-nginx-keys.md#the-profile)'s | |
| the ConfigMap (\`--configmap\`), in any of the three dialects | \`read-timeout: 2m\` |
| an annotation of [HAProxy Ingress](haproxy-keys.md#haproxy-ingress) on the Ingress | \`haproxy-ingress.github.io/timeout-server: 2m\` |
| an annotation of [HAProxy's controller](haproxy-keys.md#haproxys-controller) on the Ingress | \`haproxy.org/timeout-server: 2m\` |
| an annotation of [ingress-nginx](ingress-nginx-keys.md) on the Ingress | \`nginx.ingress.kubernetes.io/proxy-read-timeout: "120"\` |
| Fairlead's own annotation on the Ingress | \`fairlead.dev/read-timeout: 2m\` |
| a RoutePolicy that names the Ingress; the oldest wins | \`readTimeout: 2m\` |
| a \`haproxy.org/\` or \`fairlead.dev/\` annotation on the Service, for settings [marked S](settings.md) | \`fairlead.dev/read-timeout: 2m\` |

\`\`\`yaml
apiVersion: fairlead.dev/v1alpha1
kind: RoutePolicy
metadata: { name: staff-only, namespace: shop }
spec:
  ingresses: [admin, reports]
  allowList: [10.0.0.0/8]
  jwtJwksUrl: https://id.example.com/keys
  jwtAudiences: [shop]
  jwtClaimHeaders: { X-User: sub }
\`\`\`

## Fates

Every key under a known prefix has one of four fates, which \`fairlead check\` prints: **applied**, **not needed** (with the
reason), **unsupported** or **invalid**. The last two raise an Event.
`;

const OWN = `# Settings

${GENERATED}

These are Fairlead's own settings. [The overview](annotations.md) says where they are written, and which place wins.

| mark | meaning |
|---|---|
| P | It protects the route. A bad value, or a Secret that cannot be used, closes the route with a 503. In the ConfigMap it closes all. |
| S | It may also be written on a Service. |
| X | It needs Fairlead's own proxy. With \`--engine haproxy\` it is reported, and closes the route if it is also P. |
| + | Values from several places add up. |

## Values

A bare duration is in seconds, but in milliseconds under HAProxy's keys. Lists take commas or line breaks. Patterns are in
[PCRE's syntax without back-references](proxy/expressions.md#regular-expressions), of at most 1,024 characters. A reference to another namespace
needs \`allow-cross-namespace\`, except in the ConfigMap.

Text may hold these variables: ${VARIABLES.map((name) => code(`$${name}`)).join(', ')}, \`$http_NAME\`, \`$cookie_NAME\`, \`$arg_NAME\` and the [GeoIP variables](routing.md#geoip).
It may also hold one that the same Ingress's or the ConfigMap's [snippets](snippets.md) define with \`set\`, \`map\` or \`geo\`.

## Settings of a route

These ${Object.keys(ROUTE_SETTINGS).length} are \`fairlead.dev/\` annotations, fields of a RoutePolicy (in camelCase), and ConfigMap keys that give the defaults.

${groups(ROUTE_GROUPS)}

## Settings of the proxy

These are ConfigMap keys only.

${groups(PROXY_GROUPS)}
`;

const NGINX_KEYS = `# ingress-nginx's keys

${GENERATED}

Each key becomes one of Fairlead's [settings](settings.md), or has a reason why it does not.
[Moving from ingress-nginx](migrate-from-ingress-nginx.md) has the steps, and what differs.

## Annotations

Under \`${NGINX.prefixes[0]}\`: ${dialect(NGINX.annotations)}

### Annotations that it no longer reads

Charts and old manifests still carry these. None closes a route.

${table(['key', 'fate', 'why'], sorted(NGINX.ignored).map(dialectRow))}

## ConfigMap keys

Keys that are also the name of a setting, such as \`hsts\`, \`ssl-redirect\` and \`ssl-ciphers\`, work as that setting. These work as the
annotation of the same name: ${inBoth.join(', ')}.

Of the others: ${dialect(configOnly(NGINX))}

## The profile

\`--profile ingress-nginx\` changes these defaults.

${table(['setting', 'value', 'meaning'], profile)}
`;

const HAPROXY_KEYS = `# The HAProxy controllers' keys

${GENERATED}

Each key becomes one of Fairlead's [settings](settings.md), or has a reason why it does not.
[Moving from HAProxy's controller](migrate-from-haproxy-ingress.md) has the steps, and what differs.

## HAProxy's controller

### Annotations and ConfigMap keys

Under ${HAPROXY.prefixes.toReversed().map(code).join(', ')}, or bare in the ConfigMap: ${dialect(HAPROXY.annotations)}

### ConfigMap keys only

${dialect(configOnly(HAPROXY))}

## HAProxy Ingress

The community's controller has many more keys than these. Any other is reported, and closes the route if its name says that it could restrict access.

Under \`${HAPROXY_INGRESS.prefixes[0]}\`: ${dialect(HAPROXY_INGRESS.annotations)}
`;

test.for([
  ['annotations.md', OVERVIEW],
  ['settings.md', OWN],
  ['ingress-nginx-keys.md', NGINX_KEYS],
  ['haproxy-keys.md', HAPROXY_KEYS],
])('%s is up to date', ([name, page]) => expect(page).toMatchFileSnapshot(`../../docs/${name}`));
