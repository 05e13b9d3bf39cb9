import type { Args } from '../../config/args.ts';
import { type BindConfig, createBind, parseBindOptions } from '../../config/bind.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { parseServer, type ServerConfig, type ServerDefaults } from '../../config/server.ts';
import type { Address } from '../../io/address.ts';

const PREFIX = 'rhttp@';
const NOWHERE: Address = {
  kind: 'inet',
  host: '0.0.0.0',
  port: 0,
  lastPort: 0,
  relative: false,
  family: 4,
  socketType: null,
};

export function atReverseAddress(args: Args): boolean {
  return args.peek()?.startsWith(PREFIX) ?? false;
}

export function requireExperimental(word: string, scope: Scope): void {
  if (!scope.global.process.experimental)
    throw new ConfigError(`'${word}' is experimental, and needs 'expose-experimental-directives' in 'global'`);
}

export function parseServerPath(text: string): { backend: string; server: string } {
  const [, backend, server] = /^([^/]+)\/([^/]+)$/.exec(text) ?? [];
  if (!backend || !server) throw new ConfigError(`'${text}' must name a server as <backend>/<server>`);
  return { backend, server };
}

/** `bind rhttp@<backend>/<server>` */
export function parseReverseBind(args: Args, scope: Scope): BindConfig {
  requireExperimental(PREFIX, scope);
  const bind = createBind(scope.language, [], scope.place);
  bind.reverse = { ...parseServerPath(args.next('an address').slice(PREFIX.length)), connections: 1 };
  return parseBindOptions(bind, args, scope);
}

/** `server <name> rhttp@` */
export function parseReverseServer(name: string, defaults: ServerDefaults, args: Args, scope: Scope): ServerConfig {
  requireExperimental(PREFIX, scope);
  args.next('an address');
  const inherited = scope.language.slots.server(defaults);
  inherited.connection = { ...inherited.connection, reversed: true };
  return parseServer(name, NOWHERE, inherited, args, scope);
}
