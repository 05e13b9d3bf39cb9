import type { BindConfig } from '../config/bind.ts';
import type { Config } from '../config/config.ts';
import type { ProxyConfig } from '../config/proxy.ts';
import { type Address, formatAddress } from '../io/address.ts';

export interface ListenerSpec {
  address: Address;
  bind: BindConfig;
  frontend: ProxyConfig;
}

/** Every address that a config listens on, by the key under which its socket carries across reloads. */
export function listenersOf(config: Config): Map<string, ListenerSpec> {
  const listeners = new Map<string, ListenerSpec>();
  for (const frontend of config.frontends.values()) {
    if (frontend.disabled) continue;
    for (const bind of frontend.binds) {
      if (bind.disabled) continue;
      for (const address of bind.addresses) {
        const key = formatAddress(address);
        if (!listeners.has(key)) listeners.set(key, { address, bind, frontend });
      }
    }
  }
  return listeners;
}
