import type { Args } from '../../config/args.ts';
import { type Keyword, type ProxyKeyword, type ProxySides, toggle } from '../../config/keywords.ts';
import type { Scope } from '../../config/scope.ts';
import type { ServerConfig } from '../../config/server.ts';
import type { BackendSettings } from './settings.ts';

/** A server option that replaces some fields of one of the server's shared objects. */
export function serverRow<Group extends 'options' | 'check' | 'dns'>(
  group: Group,
  name: string,
  usage: string,
  doc: string,
  read: (args: Args, scope: Scope, current: ServerConfig[Group]) => Partial<ServerConfig[Group]>,
): Keyword<ServerConfig> {
  return {
    name,
    args: usage,
    doc,
    parse: (server, args, scope) => void (server[group] = { ...server[group], ...read(args, scope, server[group]) }),
  };
}

/** A proxy keyword that replaces some of the backend settings. */
export function settingRow(
  name: string,
  usage: string,
  where: ProxySides,
  doc: string,
  read: (args: Args, scope: Scope, current: BackendSettings) => Partial<BackendSettings>,
): ProxyKeyword {
  return {
    name,
    args: usage,
    where,
    doc,
    parse: (proxy, args, scope) => void (proxy.backend = { ...proxy.backend, ...read(args, scope, proxy.backend) }),
  };
}

type Flag = {
  [Key in keyof BackendSettings]: BackendSettings[Key] extends boolean ? Key : never;
}[keyof BackendSettings];

export function flagRow(name: string, flag: Flag, doc: string): ProxyKeyword {
  return toggle(name, 'db', doc, (proxy, on) => void (proxy.backend = { ...proxy.backend, [flag]: on }));
}

export function noteNamedServer({ proxy }: Scope, path: string): void {
  if (proxy) proxy.backend = { ...proxy.backend, namedServers: [...proxy.backend.namedServers, path] };
}
