import type { Address } from '../io/address.ts';
import { NO_SETUP, type SocketSetup } from '../io/kernel/sockets.ts';
import { parseListenAddresses, parseTrafficAddress } from './address.ts';
import type { Args } from './args.ts';
import { ConfigError, type Place } from './diagnostics.ts';
import { parseOptions } from './keywords.ts';
import type { Language } from './language.ts';
import type { Scope } from './scope.ts';
import type { BindSlots } from './slots.ts';

/** One `bind` line. Its keywords change it in place. */
export interface BindConfig extends BindSlots {
  readonly place: Place;
  addresses: readonly Address[];
  name: string;
  id: number;
  disabled: boolean;
  backlog: number;
  v6only: boolean;
  /** What only system calls can set. */
  socket: SocketSetup;
  /** Of a Unix socket. An owner is a name or a number. */
  permissions: { mode?: number; user?: string; group?: string };
}

export function createBind({ slots }: Language, addresses: readonly Address[], place: Place): BindConfig {
  return Object.assign(slots.bind(), {
    place,
    addresses,
    name: '',
    id: 0,
    disabled: false,
    backlog: 0,
    v6only: false,
    socket: NO_SETUP,
    permissions: {},
  });
}

/** Reads the addresses and options of a `bind` line, in whichever section. */
export function parseBind(args: Args, scope: Scope): BindConfig {
  const addresses = parseListenAddresses(args.address('an address, such as :80'), parseTrafficAddress);
  return parseBindOptions(createBind(scope.language, addresses, scope.place), args, scope);
}

export function parseBindOptions(bind: BindConfig, args: Args, scope: Scope): BindConfig {
  parseOptions(scope.language.bind, bind, args, scope, "on a 'bind' line");
  for (const module of scope.language.modules) module.finishBind?.(bind, scope);
  return bind;
}

export function parseMode(text: string): number {
  if (!/^[0-7]{1,4}$/.test(text)) throw new ConfigError(`'${text}' is not a file mode in octal, such as 660`);
  return parseInt(text, 8);
}
