import type { BindConfig } from '../../config/bind.ts';
import type { Config } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Module } from '../../config/language.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import type { ServerConfig } from '../../config/server.ts';
import type { ActionKeyword } from '../../core/action.ts';
import { Verdict } from '../../core/rule.ts';
import { compileText } from '../../expressions/compile.ts';
import { parseServerPath, requireExperimental } from '../proxies/reverse-address.ts';
import { Attachment } from './attachment.ts';

function requireServer(config: Config, path: { backend: string; server: string }): ServerConfig {
  const backend = config.backends.get(path.backend);
  const server = backend?.servers.find(({ name }) => name === path.server);
  if (!backend || !server) throw new ConfigError(`there is no server '${path.backend}/${path.server}'`);
  if (backend.mode !== 'http') throw new ConfigError(`reverse HTTP needs 'mode http' in '${backend.name}'`);
  return server;
}

const ATTACH: ActionKeyword = {
  name: 'attach-srv',
  args: '<backend>/<server> [name <expression>]',
  sets: ['tcpSession'],
  doc: 'Turns this HTTP/2 connection around, and gives it to an `rhttp@` server for the requests of that name.',
  compile(args, scope) {
    requireExperimental('attach-srv', scope);
    const path = parseServerPath(args.next('a server'));
    const name = args.accept('name') ? compileText(args.next('an expression'), scope) : null;
    scope.link((config) => {
      const { connection, tls } = requireServer(config, path);
      if (!connection.reversed) throw new ConfigError(`'attach-srv' needs a server whose address is 'rhttp@'`);
      if (Boolean(name) !== Boolean(connection.poolName ?? (tls.enabled && tls.sni)))
        throw new ConfigError("'attach-srv' needs a 'name' if its server has 'pool-conn-name' or 'sni', and else none");
    });
    return (stream) => {
      const key = name?.(stream) ?? '';
      stream.session.otherProtocol = {
        start: (session, transport, received) => new Attachment(session, transport, path, key).start(received),
      };
      return Verdict.Next;
    };
  },
};

function checkBind({ reverse, tls, acceptProxy, place }: BindConfig, proxy: ProxyConfig, scope: Scope): void {
  if (!reverse) return;
  if (proxy.mode !== 'http') scope.alert("an 'rhttp@' address needs 'mode http'", place);
  if (tls || acceptProxy) scope.alert("an 'rhttp@' address takes its TLS and PROXY options from its server", place);
  scope.link((config) => {
    const server = requireServer(config, reverse);
    if (server.connection.reversed) throw new ConfigError(`server '${server.name}' has no address to connect to`);
    if (server.connection.protocol !== 'h2' && !server.tls.enabled)
      throw new ConfigError(`reverse HTTP needs HTTP/2: give server '${server.name}' 'proto h2', or 'ssl alpn h2'`);
  }, place);
}

export const reverseHttpModule: Module = {
  actions: [ATTACH],
  bind: [
    {
      name: 'nbconn',
      args: '<number>',
      doc: 'Sets how many connections each worker keeps open for an `rhttp@` address (default 1).',
      parse(bind, args) {
        if (!bind.reverse) throw new ConfigError("'nbconn' is only for an 'rhttp@' address");
        bind.reverse.connections = args.integer(1);
      },
    },
  ],
  finishServer(server, scope) {
    if (!server.connection.reversed) return;
    // Each connection belongs to the worker that has accepted it, and checks run in the master.
    if (scope.global.process.workers > 1) throw new ConfigError("an 'rhttp@' server needs 'nbthread 1'");
    if (server.check.enabled) throw new ConfigError("an 'rhttp@' server cannot have 'check'; use 'idle-ping'");
  },
  finishProxy(proxy, scope) {
    for (const bind of proxy.binds) checkBind(bind, proxy, scope);
  },
};
