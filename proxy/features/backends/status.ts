import type { ServerConfig } from '../../config/server.ts';

/** The numbers here and in `Admin` are those of `show servers state`. */
export const enum State {
  Stopped,
  /** Up, and within its `slowstart`. */
  Starting,
  Running,
  /** Up, but wants no new clients. */
  Stopping,
}

export const enum Admin {
  ForcedMaintenance = 0x01,
  InheritedMaintenance = 0x02,
  /** Only records that the line says `disabled`. */
  ConfiguredMaintenance = 0x04,
  ForcedDrain = 0x08,
  InheritedDrain = 0x10,
  Unresolved = 0x20,
  /** Only records that the host name was set at run time. */
  Renamed = 0x40,
  Maintenance = 0x23,
  Drain = 0x18,
}

/** All that the master decides about a server and tells its workers. Replaced, never changed in place. */
export interface ServerStatus {
  readonly state: State;
  /** `Admin` bits. */
  readonly admin: number;
  readonly weight: number;
  /** How much of its `slowstart` has passed, from 0 to 1. */
  readonly slowStartProgress: number;
  readonly maxconn: number;
  readonly minconn: number;
  /** An IP address. Null for a Unix socket, and for a name that is not resolved. */
  readonly host: string | null;
  /** Its name is being asked for the first time. */
  readonly resolving: boolean;
  readonly port: number;
  /** `port` is added to the port that the client connected to. */
  readonly relative: boolean;
  readonly ssl: boolean;
}

const IP_ADDRESS = /^[\d.]+$|:/;

/** The name in the server's address, if it is not an IP address or a path. */
export function dnsNameOf({ address }: ServerConfig): string | null {
  return address.kind === 'inet' && !IP_ADDRESS.test(address.host) ? address.host : null;
}

/** That name, if it is one of SRV records. */
export function serviceNameOf(config: ServerConfig): string | null {
  const name = dnsNameOf(config);
  return name?.startsWith('_') ? name : null;
}

/** That name, if it is a host's. */
export function hostNameOf(config: ServerConfig): string | null {
  return serviceNameOf(config) === null ? dnsNameOf(config) : null;
}

/** `init-state` starts it down, and it has no check that could bring it up. */
export function isHeldDown({ check }: ServerConfig): boolean {
  return !check.enabled && !check.agent && check.track === null && check.initialState?.endsWith('down') === true;
}

/** The status that a server's line alone gives it. */
export function configuredStatus(config: ServerConfig): ServerStatus {
  const { address, options } = config;
  const inet = address.kind === 'inet' ? address : null;
  const named = dnsNameOf(config) !== null;
  const admin =
    (options.disabled ? Admin.ForcedMaintenance | Admin.ConfiguredMaintenance : 0) | (named ? Admin.Unresolved : 0);
  return {
    state: admin === 0 && !isHeldDown(config) ? State.Running : State.Stopped,
    admin,
    weight: options.weight,
    slowStartProgress: 1,
    maxconn: Math.max(options.maxconn, options.minconn),
    minconn: options.minconn,
    host: inet && !named ? inet.host : null,
    resolving: named && config.dns.resolvers !== null && !options.disabled,
    port: inet?.port ?? 0,
    relative: inet !== null && (inet.relative || inet.port === 0),
    ssl: config.tls.enabled,
  };
}
