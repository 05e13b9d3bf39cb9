import type { BindConfig } from '../config/bind.ts';
import type { Config } from '../config/config.ts';
import type { GlobalConfig } from '../config/global.ts';
import type { ProxyConfig } from '../config/proxy.ts';
import { type Address, formatAddress } from '../io/address.ts';
import { hasSystemCalls } from '../io/kernel/libc.ts';

export interface ListenerSpec {
  address: Address;
  bind: BindConfig;
  frontend: ProxyConfig;
}

/** Whether other sockets, of this process or of another, can be bound to the same address. */
export function canShare(address: Address, { sockets }: GlobalConfig): boolean {
  return address.kind === 'inet' && !address.quic && sockets.reusePort && hasSystemCalls();
}

/**
 * Every address that a config listens on, by the key under which its socket carries across reloads. Frontends that
 * share an address have a socket each.
 */
export function listenersOf(config: Config): Map<string, ListenerSpec> {
  const listeners = new Map<string, ListenerSpec>();
  for (const frontend of config.frontends.values()) {
    if (frontend.disabled) continue;
    for (const bind of frontend.binds) {
      if (bind.disabled) continue;
      for (const address of bind.addresses) {
        let key = formatAddress(address);
        if (listeners.has(key)) key += `#${frontend.name}`;
        if (!listeners.has(key)) listeners.set(key, { address, bind, frontend });
      }
    }
  }
  return listeners;
}
