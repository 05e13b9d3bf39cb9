import type { BindConfig } from '../config/bind.ts';
import type { ProxyConfig } from '../config/proxy.ts';
import { formatAddress } from '../io/address.ts';
import type { Stream } from './stream.ts';

/** The `id` of the `bind` line, or else a count of the frontend's addresses that passes over the ids in use. */
export function idOfListener({ binds }: ProxyConfig, bind: BindConfig, key: string): number {
  if (bind.id !== 0) return bind.id;
  let id = 0;
  for (const each of binds) {
    for (const address of each.addresses) {
      do id++;
      while (each.id === 0 && binds.some((other) => other.id === id));
      if (each === bind && formatAddress(address) === key) return id;
    }
  }
  return 1;
}

export function listenerId({ session: { listener } }: Stream): number {
  return idOfListener(listener.frontend, listener.bind, listener.key);
}
