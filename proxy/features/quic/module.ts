import type { BindConfig } from '../../config/bind.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Module } from '../../config/language.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import type { ServerConfig } from '../../config/server.ts';
import type { ListenerType } from '../../core/listener-type.ts';
import { appendRule, Verdict } from '../../core/rule.ts';
import { fetchOf } from '../../expressions/rows.ts';
import { isQuic } from '../../io/address.ts';
import { whyNoQuic } from '../../io/quic/native.ts';
import { SHOW_QUIC } from './commands.ts';
import { QUIC_DIALER } from './dial.ts';
import { HTTP3_SERVER_PROTOCOL } from './h3-backend.ts';
import { BIND_KEYWORDS, GLOBAL_KEYWORDS, QUIC_INITIAL, SERVER_KEYWORDS } from './keywords.ts';
import { QuicPort } from './port.ts';
import { checkQuicTls } from './tls-settings.ts';

const QUIC_LISTENER: ListenerType = {
  listen: (socket, _bind, intake) => new QuicPort(socket, intake),
  sockets: (master) => master.quic,
};

const NO_EARLY_DATA = "'allow-0rtt' is a tuning hint that has no effect in Fairlead";

function requireQuic(): void {
  const reason = whyNoQuic();
  if (reason !== null) throw new ConfigError(`QUIC cannot be used: ${reason}`);
}

function finishBind(bind: BindConfig, scope: Scope): void {
  if (!bind.addresses.some(isQuic)) {
    if (bind.tls?.options.allowsEarlyData)
      scope.warn(`${NO_EARLY_DATA} over TCP: early data is sent again after the handshake`);
    return;
  }
  if (!scope.proxy) throw new ConfigError('only a frontend can listen for QUIC');
  if (!bind.addresses.every(isQuic)) throw new ConfigError("QUIC addresses need a 'bind' line of their own");
  if (!bind.tls?.enabled) throw new ConfigError("a QUIC listener needs 'ssl' and a certificate");
  if (bind.acceptProxy || bind.protocol)
    throw new ConfigError("a QUIC listener can have neither 'accept-proxy' nor 'proto'");
  bind.listenerType = QUIC_LISTENER;
  bind.tls.options.alpn ??= ['h3'];
  checkQuicTls(bind.tls.options);
  if (scope.global.quic.listens) requireQuic();
  else bind.disabled = true;
}

function finishServer(server: ServerConfig, scope: Scope): void {
  if (server.tls.options.allowsEarlyData)
    scope.warn(`${NO_EARLY_DATA} towards servers: requests wait for the handshake`);
  if (!isQuic(server.address)) return;
  if (server.address.kind !== 'inet') throw new ConfigError('a QUIC server needs an IP address or a name');
  if (!scope.global.process.experimental) throw new ConfigError("a QUIC server needs 'expose-experimental-directives'");
  if (server.tls.proxyVersion !== 0 || server.connection.protocol || server.connection.socks4)
    throw new ConfigError("a QUIC server can have neither the PROXY protocol, SOCKS nor 'proto'");
  requireQuic();
  checkQuicTls({ ...scope.global.tls.serverDefaults, ...server.tls.options });
  server.tls = { ...server.tls, enabled: true };
  server.connection = { ...server.connection, otherProtocol: HTTP3_SERVER_PROTOCOL, dialer: QUIC_DIALER };
}

function finishProxy(proxy: ProxyConfig, scope: Scope): void {
  const binds = proxy.binds.filter(({ listenerType }) => listenerType === QUIC_LISTENER);
  if (proxy.mode !== 'http') {
    for (const { place } of [...binds, ...proxy.servers.filter(({ address }) => isQuic(address))])
      scope.alert("QUIC carries only HTTP/3, so it needs 'mode http'", place);
  }
  if (binds.length === 0) return;
  // RFC 8470: the server must know that an attacker may have sent this request again.
  appendRule(proxy, 'requestReady', {
    condition: ({ session }) => Boolean(session.tls?.handshakeDone),
    action({ request }) {
      request?.headers.set('early-data', '1');
      return Verdict.Next;
    },
    place: proxy.place,
  });
}

export const quicModule: Module = {
  global: GLOBAL_KEYWORDS,
  proxy: [QUIC_INITIAL],
  bind: BIND_KEYWORDS,
  server: SERVER_KEYWORDS,
  fetches: [
    fetchOf(
      'quic_enabled',
      'bool',
      'nothing',
      'Whether the native part is built and `tune.quic.listen` is on.',
      ({ config }) => config.global.quic.listens && whyNoQuic() === null,
    ),
  ],
  commands: [SHOW_QUIC],
  finishBind,
  finishServer,
  finishProxy,
};
