import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import type { ConfigChange } from '../../../config/config.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { ServerConfig } from '../../../config/server.ts';
import type { Monitor } from '../monitor.ts';
import { sameValues } from '../server.ts';
import type { SavedStates } from '../state-file.ts';
import { Admin, hostNameOf } from '../status.ts';
import { mayTake } from './options.ts';

type Lookups = Map<string, Promise<string | null>>;
type Running = (backend: string, server: string) => Monitor | undefined;

/** Follows `init-addr` for servers with a host name: before a config is applied, since it may refuse it. */
export class FirstAddresses {
  private readonly found = new WeakMap<ServerConfig, string>();

  async find(change: ConfigChange, saved: SavedStates, running: Running): Promise<void> {
    await Promise.all(this.search(change, saved, running));
  }

  private search({ added, config }: ConfigChange, saved: SavedStates, running: Running): Promise<void>[] {
    const lookups: Lookups = new Map();
    const searches: Promise<void>[] = [];
    for (const proxy of added) {
      for (const line of proxy.disabled ? [] : proxy.servers) {
        const name = hostNameOf(line);
        if (name === null) continue;
        const monitor = running(proxy.name, line.name);
        const isKnown = monitor !== undefined && sameValues(monitor.line.address, line.address);
        if (isKnown && line.dns.resolvers !== null) continue;
        const state = saved.get(proxy.name)?.get(line.name);
        const last = state?.srv_fqdn === undefined || state.srv_fqdn === name ? state?.srv_addr : undefined;
        const search = findAddress(line, name, last, lookups).then((address) => {
          if (address) this.found.set(line, address);
          // A name that has stopped resolving does not hold up a reload: the server keeps the address that it has.
          else if (address === undefined && !isKnown && !config.global.process.ignoresUnresolved) {
            const { file, line: number } = line.place;
            throw new ConfigError(
              `[${file}:${number}] : 'server ${proxy.name}/${line.name}' : could not resolve address '${name}'`,
            );
          }
        });
        searches.push(search);
      }
    }
    return searches;
  }

  assign(monitor: Monitor): void {
    const host = this.found.get(monitor.line);
    if (host === undefined) return;
    this.found.delete(monitor.line);
    monitor.update({ host });
    monitor.clearFlag(Admin.Unresolved);
  }
}

/** Null where the server may start without one, undefined where it may not. */
async function findAddress(
  { dns, address }: ServerConfig,
  name: string,
  last: string | undefined,
  lookups: Lookups,
): Promise<string | null | undefined> {
  const family = address.kind === 'inet' ? address.family : 0;
  for (const method of dns.initialAddress) {
    if (method === 'none') return null;
    const found = method === 'libc' ? await askSystem(name, family, lookups) : method === 'last' ? last : method;
    if (found && isIP(found) && mayTake(dns, found)) return found;
  }
  return undefined;
}

function askSystem(name: string, family: number, lookups: Lookups): Promise<string | null> {
  const key = `${family} ${name}`;
  const result =
    lookups.get(key) ??
    lookup(name, { family }).then(
      ({ address }) => address,
      () => null,
    );
  lookups.set(key, result);
  return result;
}
