import { ConfigError } from '../../config/diagnostics.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import { detachedStream } from '../../core/detached.ts';
import type { ProcessVariables } from '../../expressions/variables/process.ts';
import { Backlog } from '../../protocols/http/backlog.ts';
import type { Destination } from '../logs/settings.ts';
import { hashOf } from './balance/keys.ts';
import { NO_KEY } from './claim.ts';
import type { Registry } from './registry.ts';
import type { Balance } from './settings.ts';

// A backend in `mode log` shares out log lines, not streams.

const suitsLines = ({ name }: Balance): boolean => ['roundrobin', 'random', 'sticky', 'log-hash'].includes(name);

export function checkLogMode({ mode, backend: { balance }, servers }: ProxyConfig, scope: Scope): void {
  const isLog = mode === 'log';
  for (const { name, address, tls, place } of servers) {
    if (!isLog && mode !== 'x-udp' && address.kind !== 'fd' && address.socketType === 'datagram')
      scope.alert(`server '${name}' has a datagram address, which needs 'mode log'`, place);
    if (isLog && tls.proxyVersion !== 0) scope.alert(`log server '${name}' cannot use the PROXY protocol`, place);
    if (isLog && tls.enabled && address.kind !== 'fd' && address.socketType === 'datagram')
      scope.alert(`log server '${name}' has a datagram address, so it cannot use TLS`, place);
  }
  if (isLog ? !suitsLines(balance) : balance.name === 'log-hash')
    throw new ConfigError(`'balance ${balance.name}' does not go with 'mode ${mode}'`);
}

/** The server that is to get this line, or null if there is none. */
export function routeLine(
  processVariables: ProcessVariables,
  registry: Registry,
  name: string,
  text: Buffer,
): Destination | null {
  const backend = registry.find(name);
  if (!backend || backend.farm.servers.length === 0) return null;
  const { config } = backend;
  let key = NO_KEY;
  if (config.backend.balance.key !== null) {
    const stream = detachedStream({ processVariables }, registry.config, config);
    (stream.requestBody = new Backlog()).data(text, 0, text.length);
    key = hashOf(stream, config.backend);
  }
  const server = backend.balancer.pick(key, null);
  const address = server?.destination;
  if (!server || !address) return null;
  const { address: written, countsOctets, tls } = server.config;
  const kind = written.kind !== 'fd' && written.socketType === 'datagram' ? 'datagram' : 'stream';
  return {
    kind,
    address,
    octetCount: countsOctets,
    server: tls.enabled ? { backend: name, name: server.name } : undefined,
  };
}
