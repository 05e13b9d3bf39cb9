import type { ServerConfig } from '../../config/server.ts';
import type { Preamble } from '../../core/runtime.ts';
import type { Stream } from '../../core/stream.ts';
import { proxyHeaderFor } from './send.ts';

/** Null where the server has neither TLS nor a PROXY header. It runs for every request, pooled or not. */
export function preambleFor({ tls, connection }: ServerConfig, stream: Stream): Preamble | null {
  if (!tls.enabled && tls.proxyVersion === 0) return null;
  const sni = !tls.enabled ? undefined : tls.sni ? tls.sni(stream) : tls.sniFromHost ? hostOf(stream) : undefined;
  // `pool-conn-name` takes the place of the SNI as a connection's name.
  const name = connection.poolName ? '' : (sni ?? '');
  if (tls.proxyVersion === 0) return { key: name, proxyHeader: null, sni };
  const bytes = proxyHeaderFor(tls, stream);
  return { key: bytes.toString('latin1') + name, proxyHeader: bytes, sni };
}

function hostOf({ request }: Stream): string | undefined {
  const host = request?.headers.get('host');
  return host?.startsWith('[') ? undefined : host?.replace(/:.*/, '');
}
