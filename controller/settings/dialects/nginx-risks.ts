/** ingress-nginx's classes of risk. They go by the setting, so that another spelling of a key is no way round them. */
import type { SettingName } from '../table/index.ts';
import type { Row } from './dialect.ts';
import { NGINX } from './nginx.ts';

const LEVELS = ['Low', 'Medium', 'High', 'Critical'] as const;
type Level = (typeof LEVELS)[number];

const KEYS: Record<Exclude<Level, 'Low'>, string> = {
  Medium: `affinity-mode allowlist-source-range app-root auth-cache-duration auth-cache-key auth-proxy-set-headers auth-realm
    auth-request-redirect auth-response-headers auth-secret auth-signin-redirect-param auth-tls-secret auth-tls-verify-client
    canary-by-cookie canary-by-header canary-by-header-pattern canary-by-header-value cors-allow-headers cors-allow-methods
    cors-allow-origin cors-expose-headers custom-headers denylist-source-range fastcgi-index fastcgi-params-configmap
    force-ssl-redirect opentelemetry-operation-name permanent-redirect preserve-trailing-slash proxy-body-size
    proxy-cookie-domain proxy-cookie-path proxy-next-upstream proxy-redirect-from proxy-redirect-to proxy-ssl-ciphers
    proxy-ssl-secret rewrite-target session-cookie-domain session-cookie-expires session-cookie-max-age session-cookie-name
    session-cookie-path temporal-redirect x-forwarded-prefix`,
  High: `auth-signin auth-tls-error-page auth-tls-match-cn auth-url mirror-host mirror-target modsecurity-transaction-id
    proxy-ssl-name server-alias upstream-hash-by`,
  Critical: 'auth-snippet configuration-snippet modsecurity-snippet server-snippet stream-snippet',
};

const identityOf = (row: Row | undefined): SettingName | Row | undefined => (row && 'sets' in row ? row.sets[0] : row);

const RISKS = new Map(
  Object.entries(KEYS).flatMap(([level, keys]) =>
    keys.split(/\s+/).map((key) => [identityOf(NGINX.annotations.get(key)), level as Level] as const),
  ),
);

/** The risk of a key with this row, if that is above the highest allowed. */
export function riskAbove(allowed: Level, row: Row | undefined): Level | undefined {
  const risk = RISKS.get(identityOf(row)) ?? 'Low';
  return LEVELS.indexOf(risk) > LEVELS.indexOf(allowed) ? risk : undefined;
}
