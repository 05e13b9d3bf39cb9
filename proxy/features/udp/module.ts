import type { BindConfig } from '../../config/bind.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Module } from '../../config/language.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import { UDP_LISTENER } from '../../core/udp/port.ts';

const RULES_OF_CONNECTIONS = {
  tcpConnection: "'tcp-request connection' rules; use 'tcp-request content'",
  tcpSession: "'tcp-request session' rules; use 'tcp-request content'",
  tcpResponse: "'tcp-response' rules",
} as const;

/** Whatever needs a connection or a stream of bytes is an error, since it would silently do nothing. */
function checkUdpProxy(proxy: ProxyConfig, scope: Scope): void {
  const refuse = (what: string, place = proxy.place): void => scope.alert(`'mode x-udp' cannot have ${what}`, place);
  for (const set of ['tcpConnection', 'tcpSession', 'tcpResponse'] as const) {
    for (const { place } of proxy.rules[set]) refuse(RULES_OF_CONNECTIONS[set], place);
  }
  if (proxy.switchesMode) refuse("'switch-mode'");
  if (proxy.timeouts.inspectRequest > 0) refuse("an 'inspect-delay': rules see the first datagram at once");
  if (proxy.filterSettings.bandwidthLimits.length > 0) refuse('a bandwidth filter');
  for (const { addresses, tls, acceptProxy, protocol, place } of proxy.binds) {
    if (addresses.some(({ kind }) => kind !== 'inet')) refuse('a Unix socket or an inherited one', place);
    if (tls || acceptProxy || protocol) refuse("'ssl', 'accept-proxy' or 'proto'", place);
  }
  for (const { address, tls, place } of proxy.servers) {
    if (address.kind !== 'inet') refuse('a server at a Unix socket', place);
    if (tls.enabled || tls.proxyVersion !== 0) refuse('a server with TLS or the PROXY protocol', place);
  }
}

function bindUdp(bind: BindConfig): void {
  bind.addresses = bind.addresses.map((each) => (each.kind === 'inet' ? { ...each, socketType: 'datagram' } : each));
  bind.listenerType = UDP_LISTENER;
  // Anyone can begin a flow with one forged datagram, so flows must not use up the global `maxconn`.
  bind.reserved = true;
}

export const udpModule: Module = {
  global: [
    {
      name: 'x-max-flows',
      args: '<number>',
      doc: 'Limits the flows of all UDP listeners together (default 16,384). Each worker has an equal share.',
      parse: (global, args) => void (global.maxFlows = args.integer(1)),
    },
  ],
  proxy: [
    {
      name: 'x-max-flows',
      args: '<number>',
      where: 'df',
      doc: 'Limits the UDP flows at each address. A new flow ends the one that has been quiet longest.',
      parse: (proxy, args) => void (proxy.flows = { ...proxy.flows, max: args.integer(1) }),
    },
    {
      name: 'x-flow-replies',
      args: '<number>',
      where: 'df',
      doc: "Ends a UDP flow once the server has sent this many datagrams for each of the client's, as 1 for DNS.",
      parse: (proxy, args) => void (proxy.flows = { ...proxy.flows, replies: args.integer(1) }),
    },
    {
      name: 'timeout x-flow',
      args: '<time>',
      where: 'df',
      doc: 'Ends a UDP flow after this long without a datagram in either direction (default 60s).',
      parse(proxy, args) {
        const timeout = args.time();
        if (timeout === 0) throw new ConfigError("'timeout x-flow' cannot be 0, since nothing else ends a flow");
        proxy.flows = { ...proxy.flows, timeout };
      },
    },
  ],
  finishProxy(proxy, scope) {
    if (proxy.mode !== 'x-udp') return;
    checkUdpProxy(proxy, scope);
    for (const bind of proxy.binds) bindUdp(bind);
    // A flow may last for days, so its bytes are counted as they pass.
    proxy.stats = { ...proxy.stats, continuous: true };
  },
};
