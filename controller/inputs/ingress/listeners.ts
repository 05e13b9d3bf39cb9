import type { HttpListener } from '../../model/listeners.ts';
import type { Problem } from '../../plan.ts';
import type { ObjectRef } from '../../source/store.ts';
import type { Entrance } from '../actions/forwarded.ts';
import { listenerOf } from '../actions/http-listener.ts';
import { http3Port, http3Problems } from '../actions/http3.ts';
import { blockedAddressActions } from '../actions/listener-actions.ts';
import { authority } from '../objects/certificates.ts';
import { type Environment, configMapOf, defaultCertificate } from '../objects/environment.ts';
import type { Lookup } from '../objects/lookup.ts';
import { attempt } from '../objects/unusable.ts';
import { diversionsOn, extraPorts } from '../snippets/standalone.ts';
import { INGRESS_HOSTS } from './virtual-host.ts';

function ownListener(environment: Environment, entrance: Entrance): HttpListener {
  return {
    ...listenerOf(environment.base.settings, entrance, INGRESS_HOSTS),
    diversions: diversionsOn(entrance.ownPort, environment),
  };
}

/** The two listeners that all Ingresses share. */
export function ingressListeners(
  lookup: Lookup,
  environment: Environment,
  problems: Problem[],
  exempt?: Entrance['exempt'],
): Record<Entrance['scheme'], HttpListener> {
  const { options, base } = environment;
  const s = base.settings;
  const ca = s.clientVerify === 'off' ? undefined : s.clientCaSecret;
  const blame: ObjectRef | undefined = ca && (configMapOf(options) ?? { ...ca, kind: 'Secret' });
  problems.push(...http3Problems(environment));
  // Behind a Service, clients use the standard ports.
  const publicHttpPort = options.publicHttpsPort === options.httpsPort ? options.httpPort : 80;
  return {
    http: ownListener(environment, { scheme: 'http', port: publicHttpPort, ownPort: options.httpPort, exempt }),
    https: {
      ...ownListener(environment, {
        scheme: 'https',
        port: options.publicHttpsPort,
        ownPort: options.httpsPort,
        exempt,
      }),
      tls: {
        certificate: defaultCertificate(lookup, environment, problems),
        authority: ca && blame && attempt(problems, blame, 'degraded', () => authority(lookup, ca)),
        alpn: s.tlsAlpn,
        http3: http3Port(environment, options.httpsPort, options.publicHttpsPort),
        strictSni: s.strictSni,
        passthrough: { name: 'tls', actions: blockedAddressActions(s) },
      },
    },
  };
}

/** The listeners of the ports that only servers of `http-snippet` have. They serve no Ingress. */
export function serverListeners(environment: Environment, problems: Problem[]): HttpListener[] {
  return extraPorts(environment, problems).map(({ port, proxyProtocol }) => ({
    ...ownListener(environment, { scheme: 'http', port, ownPort: port }),
    name: `http-${port}`,
    hostTable: 'none',
    proxyProtocol,
  }));
}
