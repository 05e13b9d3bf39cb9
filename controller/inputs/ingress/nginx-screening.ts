/** The annotations that ingress-nginx ignores or refuses because of what else an Ingress or the ConfigMap says. */
import type { V1IngressSpec } from '@kubernetes/client-node';
import type { Row } from '../../settings/dialects/dialect.ts';
import { riskAbove } from '../../settings/dialects/nginx-risks.ts';
import type { Entry } from '../../settings/entries.ts';
import type { Settings } from '../../settings/table/index.ts';
import { quoted } from '../../settings/values.ts';
import type { ObjectsByKind } from '../../source/store.ts';

/** Charts for several controllers write a key under this prefix too. */
const OLD_PREFIX = 'ingress.kubernetes.io/';
const PREFIX = 'nginx.ingress.kubernetes.io/';
const NO_ROOT: Row = { notNeeded: 'as in ingress-nginx, it has no effect without a rule for the path /' };
const NO_REWRITE: Row = { notNeeded: 'as in ingress-nginx, it has no effect unless rewrite-target changes the path' };
const EMPTY: Row = { notNeeded: 'as in ingress-nginx, an empty value counts as none' };
const TWIN: Row = { notNeeded: `ingress-nginx reads only the key of this name under ${PREFIX}` };
const NO_SNIPPETS: Row = {
  unsupported: 'the administrator has set allow-snippet-annotations to false',
  restricts: (text) =>
    /\b(deny|return|internal|limit_except|auth_\w+|ssl_verify_client|\w+_by_lua\w*|SecRuleEngine\s+On|modsecurity\s+on)\b/.test(
      text,
    ),
};

/** A manifest file can hold any type in place of a list. */
const listOf = <T>(items: T[] | undefined) => (Array.isArray(items) ? items : []);

function pathsOf(spec: V1IngressSpec | undefined): string[] {
  return listOf(spec?.rules).flatMap((rule) => listOf(rule?.http?.paths).map((entry) => entry?.path || '/'));
}

export function asNginxReadsThem(entries: Entry[], spec: V1IngressSpec | undefined, s: Settings): Entry[] {
  const replacement = ({ key, text }: Entry): Row | undefined => {
    if (
      !s.allowSnippetAnnotations &&
      ((key.startsWith(PREFIX) && key.endsWith('-snippet')) || /directives$/i.test(key))
    )
      return NO_SNIPPETS;
    if (!s.nginxHabits) return undefined;
    // An empty list of addresses closes the route there too.
    if (text === '' && key.startsWith(PREFIX) && !key.endsWith('-source-range')) return EMPTY;
    if (key.startsWith(OLD_PREFIX) && entries.some((other) => other.key === `nginx.${key}`)) return TWIN;
    if (key === `${PREFIX}ssl-passthrough` && !spec?.defaultBackend && !pathsOf(spec).includes('/')) return NO_ROOT;
    if (key !== `${PREFIX}x-forwarded-prefix`) return undefined;
    const target = entries.findLast((entry) => /rewrite-?target$/i.test(entry.key))?.text;
    return target && pathsOf(spec).some((path) => path !== target) ? undefined : NO_REWRITE;
  };
  return entries.map((entry) => {
    const row = replacement(entry);
    return row ? { ...entry, rows: [row] } : entry;
  });
}

/** Says why the Ingress is not served, if one of its annotations holds a word that the administrator has barred. */
export function forbiddenWord(
  { metadata }: ObjectsByKind['Ingress'],
  { forbiddenWords }: Settings,
): string | undefined {
  for (const word of forbiddenWords ?? []) {
    const [key] =
      Object.entries(metadata.annotations ?? {}).find(
        ([name, value]) => (name.startsWith(PREFIX) || name.endsWith('-directives')) && String(value).includes(word),
      ) ?? [];
    if (key) return `It is not served, because ${key} holds ${quoted(word)}, which the ConfigMap forbids; remove that.`;
  }
  return undefined;
}

/** Says why the Ingress is not served, if one of its keys is of a higher risk than the administrator allows. */
export function tooRisky(entries: Entry[], { annotationsRiskLevel: allowed }: Settings): string | undefined {
  for (const { key, rows } of entries) {
    const risk = riskAbove(allowed, rows[0]);
    if (risk)
      return `It is not served, because the risk of ${key} is ${risk}, and the ConfigMap's annotations-risk-level is ${allowed}; remove that key.`;
  }
  return undefined;
}
