// Keywords that change `proxy.forward` or `server.connection`, which are shared with the defaults and so are replaced.
import type { Args } from '../../config/args.ts';
import { type Keyword, type ProxyKeyword, type ProxySides, toggle } from '../../config/keywords.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import type { ServerConfig } from '../../config/server.ts';
import type { ConnectionSettings, ForwardSettings } from '../../core/settings.ts';

function setForward(proxy: ProxyConfig, change: Partial<ForwardSettings>): void {
  proxy.forward = { ...proxy.forward, ...change };
}

export function forward(
  name: string,
  args: string,
  where: ProxySides,
  doc: string,
  read: (args: Args, proxy: ProxyConfig, scope: Scope) => Partial<ForwardSettings>,
): ProxyKeyword {
  return { name, args, where, doc, parse: (proxy, words, scope) => setForward(proxy, read(words, proxy, scope)) };
}

export function option(
  name: string,
  where: ProxySides,
  doc: string,
  change: (on: boolean, settings: Readonly<ForwardSettings>, scope: Scope) => Partial<ForwardSettings>,
): ProxyKeyword {
  return toggle(`option ${name}`, where, doc, (proxy, on, scope) =>
    setForward(proxy, change(on, proxy.forward, scope)),
  );
}

export function connection(
  name: string,
  args: string,
  doc: string,
  read: (args: Args, scope: Scope, settings: Readonly<ConnectionSettings>) => Partial<ConnectionSettings>,
): Keyword<ServerConfig> {
  return {
    name,
    args,
    doc,
    parse(server, words, scope) {
      server.connection = { ...server.connection, ...read(words, scope, server.connection) };
    },
  };
}
