import { type ConnectionSettings, DEFAULT_CONNECTION_SETTINGS } from '../core/settings.ts';
import { type CheckOptions, DEFAULT_CHECK_OPTIONS } from '../features/backends/checks/options.ts';
import { DEFAULT_DNS_OPTIONS, type DnsOptions } from '../features/backends/discovery/options.ts';
import { DEFAULT_SERVER_OPTIONS, type ServerOptions } from '../features/backends/server-options.ts';
import { DEFAULT_SERVER_TLS, type ServerTls } from '../features/tls/settings.ts';
import type { Address } from '../io/address.ts';
import type { Args } from './args.ts';
import type { Place } from './diagnostics.ts';
import { parseOptions } from './keywords.ts';
import type { Scope } from './scope.ts';

/** What a `server` line inherits from `default-server`. These objects are shared, so a keyword replaces them. */
export interface ServerDefaults {
  options: Readonly<ServerOptions>;
  check: Readonly<CheckOptions>;
  dns: Readonly<DnsOptions>;
  connection: Readonly<ConnectionSettings>;
  tls: Readonly<ServerTls>;
}

/** One `server` line. */
export interface ServerConfig extends ServerDefaults {
  name: string;
  place: Place;
  address: Address;
  /** From the `id` option, else given when the section is complete. */
  id: number;
  hasOwnId: boolean;
}

export const DEFAULT_SERVER: Readonly<ServerDefaults> = {
  options: DEFAULT_SERVER_OPTIONS,
  check: DEFAULT_CHECK_OPTIONS,
  dns: DEFAULT_DNS_OPTIONS,
  connection: DEFAULT_CONNECTION_SETTINGS,
  tls: DEFAULT_SERVER_TLS,
};

const NO_ADDRESS: Address = { kind: 'unix', path: '', socketType: null };

export function createServerConfig(name: string, address: Address, from: ServerDefaults, place: Place): ServerConfig {
  const { options, check, dns, connection, tls } = from;
  return { name, place, address, id: 0, hasOwnId: false, options, check, dns, connection, tls };
}

function readOptions(name: string, address: Address, from: ServerDefaults, args: Args, scope: Scope): ServerConfig {
  const server = createServerConfig(name, address, from, scope.place);
  parseOptions(scope.language.server, server, args, scope, `on a '${args.words[0]}' line`);
  return server;
}

/** Reads the options of a `default-server` line, in whichever section. */
export function parseDefaultServer(defaults: ServerDefaults, args: Args, scope: Scope): ServerDefaults {
  return readOptions('', NO_ADDRESS, defaults, args, scope);
}

/** Reads the options of a `server` line, in whichever section. */
export function parseServer(
  name: string,
  address: Address,
  defaults: ServerDefaults,
  args: Args,
  scope: Scope,
): ServerConfig {
  const server = readOptions(name, address, defaults, args, scope);
  for (const module of scope.language.modules) module.finishServer?.(server, scope);
  return server;
}
