/** The servers and certificates that a route's settings name. */
import { nameOf } from '../../model/names.ts';
import type { Reach } from '../../model/reach.ts';
import type { Authority, Certificate, Upstream, ServerTls } from '../../model/servers.ts';
import { expandHost } from '../../settings/host-templates.ts';
import type { Settings } from '../../settings/table/index.ts';
import { type Constants, type Header, type Url, parseText } from '../../settings/text.ts';
import { authority, secretText, tlsCertificate } from './certificates.ts';
import { type Finder, type Pool, reachOf, urlEndpoints } from './endpoints.ts';
import type { Lookup } from './lookup.ts';
import { Unusable } from './unusable.ts';

export interface PodTls {
  authority: Authority | undefined;
  certificate: Certificate | undefined;
}

/** A URL from the ConfigMap is the administrator's, and may name a sidecar. */
export function reachOfUrl({ options, base: { settings } }: Finder, url: Url | string | undefined): Reach {
  const { authUrl, mirrorTarget, jwtJwksUrl } = settings;
  return [authUrl, mirrorTarget, jwtJwksUrl].includes(url) ? 'anywhere' : reachOf(options, settings);
}

export function urlUpstream(
  finder: Finder,
  constants: Constants,
  url: Url,
  { urlVerify, urlCaSecret }: Settings,
  maxIdle?: number,
): Upstream {
  const { tls, port } = url;
  const host = expandHost(url.host, constants);
  if (host === '$host') throw new Unusable('InvalidSetting', 'A mirror needs a fixed host; write it out');
  const reach = reachOfUrl(finder, url);
  const verifies = tls && (urlVerify ?? urlCaSecret !== undefined);
  const ca = verifies && urlCaSecret ? authority(finder.lookup, urlCaSecret) : undefined;
  return {
    id: [tls, host, port, maxIdle, reach, verifies, ca?.id].join(' '),
    endpoints: urlEndpoints(finder, host, port, reach),
    tls: tls ? { trust: verifies ? (ca ?? 'system') : undefined, verifiedName: host, sni: host } : undefined,
    maxIdle,
  };
}

export function resolvePodTls(settings: Settings, lookup: Lookup): PodTls {
  const { backendCaSecret, backendCertificateSecret, backendVerify } = settings;
  if (backendVerify && !backendCaSecret) {
    throw new Unusable('InvalidSetting', "The pods' certificates cannot be verified without a CA; name its Secret");
  }
  // One Secret may be named for both jobs and hold only the CA.
  const onlyCa =
    backendCertificateSecret &&
    backendCaSecret &&
    nameOf(backendCertificateSecret) === nameOf(backendCaSecret) &&
    !secretText(lookup.need('Secret', backendCaSecret), 'tls.key');
  return {
    authority: backendCaSecret && backendVerify !== false ? authority(lookup, backendCaSecret) : undefined,
    certificate: backendCertificateSecret && !onlyCa ? tlsCertificate(lookup, backendCertificateSecret) : undefined,
  };
}

/** How the pods are spoken to, where the settings ask for TLS. */
export function serverTlsOf(s: Settings, podTls: PodTls, pool: Pool | undefined, constants: Constants): ServerTls {
  const name = s.backendName && expandHost(s.backendName, constants);
  const byHost = name === '$host';
  return {
    trust: podTls.authority,
    verifiedName: byHost ? undefined : name,
    sni: !byHost && (s.backendSni || pool?.external) ? (name ?? pool?.dnsName.toLowerCase()) : undefined,
    byHost,
    certificate: podTls.certificate,
    ciphers: s.backendCiphers,
    versions: s.backendTlsVersions,
  };
}

/** What a default backend needs to make its page, when it stands in for a Service without endpoints. */
export const FALLBACK_HEADERS: Header[] = Object.entries({
  'X-Code': '503',
  'X-Format': '$http_accept',
  'X-Namespace': '$namespace',
  'X-Ingress-Name': '$ingress_name',
  'X-Service-Name': '$service_name',
  'X-Service-Port': '$service_port',
}).map(([name, value]) => ({ name, value: parseText(value) }));
