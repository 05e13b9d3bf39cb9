import type { Address } from '../io/address.ts';
import type { Args } from './args.ts';
import type { Place } from './diagnostics.ts';
import { parseOptions } from './keywords.ts';
import type { Language } from './language.ts';
import type { Scope } from './scope.ts';
import type { ServerSlots } from './slots.ts';

/** What a `server` line inherits. Null until a `default-server` line has been read. */
export type ServerDefaults = ServerSlots | null;

/** One `server` line. The objects in its slots are shared with `default-server`, so a keyword replaces them. */
export interface ServerConfig extends ServerSlots {
  name: string;
  place: Place;
  address: Address;
  /** From the `id` option, else given when the section is complete. */
  id: number;
  hasOwnId: boolean;
}

const NO_ADDRESS: Address = { kind: 'unix', path: '', socketType: null };

export function createServerConfig(
  { slots }: Language,
  name: string,
  address: Address,
  from: ServerDefaults,
  place: Place,
): ServerConfig {
  return Object.assign(slots.server(from), { name, place, address, id: 0, hasOwnId: false });
}

function readOptions(name: string, address: Address, from: ServerDefaults, args: Args, scope: Scope): ServerConfig {
  const server = createServerConfig(scope.language, name, address, from, scope.place);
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
