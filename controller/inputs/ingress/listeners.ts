import type { ConnectionAction, ResponseAction } from '../../model/actions.ts';
import { addressIn, not, present } from '../../model/conditions.ts';
import { type HttpListener, NOT_FOUND } from '../../model/listeners.ts';
import { nameOf } from '../../model/names.ts';
import type { Backend } from '../../model/routes.ts';
import type { Problem } from '../../plan.ts';
import type { Settings } from '../../settings/table/index.ts';
import type { ObjectRef } from '../../source/store.ts';
import { type Entrance, forwardingActions } from '../actions/forwarded.ts';
import { authority } from '../objects/certificates.ts';
import { serviceUpstream } from '../objects/endpoints.ts';
import { type Environment, configMapOf, defaultCertificate } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import { attempt } from '../objects/unusable.ts';
import { INGRESS_HOSTS } from './virtual-host.ts';

const ALL_TEXT_TYPES = ['text/', 'application/', 'image/svg+xml', 'font/'];

function hstsActions({ hsts, hstsMaxAge, hstsIncludeSubdomains, hstsPreload }: Settings): ResponseAction[] {
  if (!hsts) return [];
  const name = 'Strict-Transport-Security';
  const value = `max-age=${hstsMaxAge}${hstsIncludeSubdomains ? '; includeSubDomains' : ''}${hstsPreload ? '; preload' : ''}`;
  return [{ do: 'add-header', name, value: [value], when: not(present({ read: 'response-header', name })) }];
}

function blockingActions({ blockedAddresses }: Settings): ConnectionAction[] {
  if (!blockedAddresses) return [];
  return [{ do: 'refuse', status: 403, why: 'its address is blocked', when: addressIn(blockedAddresses) }];
}

function compressedTypes(types: readonly string[]): string[] {
  return types.includes('*') ? ALL_TEXT_TYPES : [...new Set(['text/html', ...types])];
}

function listenerOf(s: Settings, port: number, entrance: Entrance): HttpListener {
  return {
    name: entrance.scheme,
    port,
    proxyProtocol: s.proxyProtocolFrom ?? s.acceptProxyProtocol,
    hostTable: INGRESS_HOSTS,
    request: [...forwardingActions(s, entrance), ...blockingActions(s)],
    response: entrance.scheme === 'https' ? hstsActions(s) : [],
    gzipTypes: s.gzip ? compressedTypes(s.gzipTypes) : undefined,
    brotli: s.brotli
      ? { level: s.brotliLevel, minSize: s.brotliMinLength, types: compressedTypes(s.brotliTypes) }
      : undefined,
    rawLines: s.frontendSnippet,
  };
}

/** The two listeners that all Ingresses share. */
export function ingressListeners(
  lookup: Lookup,
  environment: Environment,
  problems: Problem[],
): Record<Entrance['scheme'], HttpListener> {
  const { options, base } = environment;
  const s = base.settings;
  const ca = s.clientVerify === 'off' ? undefined : s.clientCaSecret;
  const blame: ObjectRef | undefined = ca && (configMapOf(options) ?? { ...ca, kind: 'Secret' });
  // Behind a Service, clients use the standard ports.
  const publicHttpPort = options.publicHttpsPort === options.httpsPort ? options.httpPort : 80;
  return {
    http: listenerOf(s, options.httpPort, { scheme: 'http', port: publicHttpPort }),
    https: {
      ...listenerOf(s, options.httpsPort, { scheme: 'https', port: options.publicHttpsPort }),
      tls: {
        certificate: defaultCertificate(lookup, environment, problems),
        authority: ca && blame && attempt(problems, blame, 'degraded', () => authority(lookup, ca)),
        alpn: s.tlsAlpn,
        strictSni: s.strictSni,
        passthrough: { name: 'tls', actions: blockingActions(s) },
      },
    },
  };
}

/** The ConfigMap's default backend, or else a 404. */
export function notFoundBackend(lookup: Lookup, environment: Environment, problems: Problem[]): Backend {
  const service = environment.base.settings.defaultBackend;
  const owner = configMapOf(environment.options);
  const servers =
    service &&
    attempt(problems, owner ?? { ...service, kind: 'Service' }, 'degraded', () =>
      serviceUpstream({ ...environment, lookup }, service),
    );
  if (servers) return { name: NOT_FOUND, owner, request: [], servers };
  const body = ['404 Not Found: no Ingress rule matches this host and path.\n'];
  const why = `no rule matches${service ? `, and Service ${nameOf(service)} cannot be used` : ''}`;
  return { name: NOT_FOUND, owner, request: [{ do: 'respond', status: 404, body, why }] };
}
