import type { Http3Port } from '../../model/listeners.ts';
import type { Problem } from '../../plan.ts';
import type { Settings } from '../../settings/table/index.ts';
import { COMMAND_LINE, type Environment, configMapOf } from '../objects/environment.ts';

const QUIC_CURVE = /(^|:)(x25519|p-256|prime256v1|secp256r1|p-384|secp384r1)(:|$)/i;
const QUIC_CIPHER = /_GCM_|_POLY1305_/;

/** The proxy would refuse the whole config for the last three. */
function obstacle(s: Settings): string | undefined {
  // A load balancer's own address would pass for the client's, in allow lists too.
  if (s.proxyProtocolFrom ?? s.acceptProxyProtocol) return 'QUIC cannot carry the PROXY protocol';
  if (s.tlsVersions.max !== 'TLSv1.3') return 'QUIC needs TLS 1.3';
  if (s.tlsCurves && !QUIC_CURVE.test(s.tlsCurves)) return 'QUIC needs one of the curves X25519, P-256 and P-384';
  if (s.tlsCipherSuites && !QUIC_CIPHER.test(s.tlsCipherSuites)) return 'QUIC needs a GCM or ChaCha20 cipher suite';
  return undefined;
}

export function offersHttp3({ options, base }: Environment): boolean {
  return options.http3 === true && obstacle(base.settings) === undefined;
}

export function http3Port(environment: Environment, port: number, publicPort: number): Http3Port | undefined {
  return offersHttp3(environment) ? { port, publicPort, maxAge: environment.base.settings.altSvcMaxAge } : undefined;
}

export function http3Problems({ options, base }: Environment): Problem[] {
  const why = options.http3 && obstacle(base.settings);
  if (!why) return [];
  const object = configMapOf(options) ?? COMMAND_LINE;
  const message = `HTTP/3 is not offered, because ${why}; change that setting, or switch HTTP/3 off.`;
  return [{ object, reason: 'Http3Unavailable', message, effect: 'degraded' }];
}
