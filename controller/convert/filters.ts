/** The settings for which Gateway API has a filter that does the same. */
import { ROUTE_GROUPS, type SettingName, type Settings } from '../settings/table/index.ts';
import type { Header } from '../settings/text.ts';
import type { Resolved } from '../settings/resolve.ts';
import { type PolicySpec, ownPart } from './policy-spec.ts';

export type Filter = { type: string } & Record<string, unknown>;

export const HOSTNAME = /^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$/;
const MAX_HEADERS = 16;

const BEFORE_FILTERS = (['Routing', 'CORS', 'Access', 'External auth', 'JWT', 'Limits'] as const).flatMap(
  (group) => Object.keys(ROUTE_GROUPS[group]) as SettingName[],
);

/** A redirect of an Ingress comes before all checks, and a filter after them. So the ConfigMap must have none. */
export function filtersComeFirst({ written, settings }: Resolved): boolean {
  const redirects = settings.forceSslRedirect || settings.permanentRedirect || settings.temporaryRedirect;
  return (
    !redirects && !settings.nginxHabits && !settings.trustedProxies && !BEFORE_FILTERS.some((name) => written.has(name))
  );
}

export function redirectFilter(fields: {
  scheme: string;
  hostname?: string;
  port?: number;
  statusCode: number;
}): Filter {
  const { port, ...rest } = fields;
  const usual = port === (fields.scheme === 'https' ? 443 : 80);
  return { type: 'RequestRedirect', requestRedirect: usual || !port ? rest : fields };
}

/** For a rule that does nothing but redirect to another host. The filter always keeps the query. */
export function wholeRedirect(spec: PolicySpec, s: Settings): Filter | undefined {
  const [, scheme, hostname = '', port] =
    /^(https?):\/\/([^/:$]+)(?::(\d+))?\$request_uri$/.exec(
      `${(spec.temporaryRedirect ?? spec.permanentRedirect) as string}`,
    ) ?? [];
  const alone = Object.keys(spec).every((name) => /^(temporary|permanent)Redirect/.test(name));
  if (!scheme || !alone || !HOSTNAME.test(hostname) || Number(port) > 65535) return undefined;
  if (port === (scheme === 'https' ? '443' : '80')) return undefined;
  const statusCode = s.temporaryRedirect ? s.temporaryRedirectCode : s.permanentRedirectCode;
  return redirectFilter({ scheme, hostname, port: Number(port), statusCode });
}

function headerEdits(headers: Header[] = []): object | undefined {
  const plain = headers.every(
    ({ name, value }) =>
      !/^(host|authorization|x-forwarded-for)$/i.test(name) && value.every((part) => typeof part === 'string'),
  );
  const last = [...new Map(headers.map((header) => [header.name.toLowerCase(), header])).values()];
  const set = last.flatMap(({ name, value }) =>
    value.length > 0 ? { name, value: (value as string[]).join('') } : [],
  );
  const remove = last.flatMap(({ name, value }) => (value.length > 0 ? [] : name));
  if (!plain || last.length > MAX_HEADERS || set.some(({ value }) => !/^[!-~]([ -~]{0,4094}[!-~])?$/.test(value)))
    return undefined;
  return { ...(set.length > 0 && { set }), ...(remove.length > 0 && { remove }) };
}

/** Takes out of `spec` what filters can do. They run after a policy, so nothing that stays in it may depend on them. */
export function takeFilters(spec: PolicySpec, s: Settings, base: Settings): Filter[] {
  if (s.temporaryRedirect ?? s.permanentRedirect ?? s.fixedResponse) return [];
  const filters: Filter[] = [];
  const request = spec.requestHeaders && !s.rewriteTarget && headerEdits(ownPart('requestHeaders', s, base));
  if (request) {
    filters.push({ type: 'RequestHeaderModifier', requestHeaderModifier: request });
    delete spec.requestHeaders;
  }
  const lastWord = !s.addedResponseHeaders && !s.literalResponseHeadersFrom && !s.cors && !s.affinity;
  const response = spec.responseHeaders && lastWord && headerEdits(ownPart('responseHeaders', s, base));
  if (response) {
    filters.push({ type: 'ResponseHeaderModifier', responseHeaderModifier: response });
    delete spec.responseHeaders;
  }
  const { upstreamHost: hostname } = spec;
  if (typeof hostname === 'string' && HOSTNAME.test(hostname) && hostname.length <= 253) {
    filters.push({ type: 'URLRewrite', urlRewrite: { hostname } });
    delete spec.upstreamHost;
  }
  return filters;
}
