import type { Config, ConfigChange } from '../../config/config.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { ServerConfig } from '../../config/server.ts';
import { Backend } from './backend.ts';
import { endWaitForAddress, fillSlots, rebalance } from './dispatch.ts';
import type { Server } from './server.ts';

/** The live backends of one process. Each is made when first needed, and then follows its section by name. */
export class Registry {
  config!: Config;
  private readonly byName = new Map<string, Backend>();
  private readonly edited = new Set<Backend>();

  /** Only those that have been needed. */
  get live(): ReadonlyMap<string, Backend> {
    return this.byName;
  }

  /** Returns the live backends that have changed, and the servers that have gone. */
  apply({ config, added, removed }: ConfigChange): { changed: Backend[]; gone: Server[] } {
    this.config = config;
    const gone = [this.forget(removed)];
    const changed = new Set(this.edited);
    this.edited.clear();
    for (const proxy of added) {
      const backend = proxy.isBackend && this.byName.get(proxy.name);
      if (backend) changed.add((proxy.live = backend));
    }
    for (const backend of changed) {
      const proxy = config.backends.get(backend.name)!;
      gone.push(reconfigure(backend, proxy, proxy.servers));
    }
    return { changed: [...changed], gone: gone.flat() };
  }

  /** Lets go of those of the backends that the config no longer has. Returns their servers. */
  forget(proxies: readonly ProxyConfig[]): Server[] {
    return proxies.flatMap(({ name, isBackend }) => {
      const backend = isBackend && !this.config.backends.has(name) && this.byName.get(name);
      if (!backend) return [];
      // Streams that began under the old config may still use this backend, so it keeps its servers.
      this.byName.delete(name);
      this.edited.delete(backend);
      for (const server of backend.servers) {
        server.closePool();
        if (server.status.resolving) server.setStatus({ ...server.status, resolving: false });
      }
      endWaitForAddress(backend);
      return backend.servers;
    });
  }

  /** Gives a backend other servers until the next reload. Returns those that have gone. */
  edit(backend: Backend, lines: readonly ServerConfig[]): Server[] {
    this.edited.add(backend);
    return reconfigure(backend, backend.config, lines);
  }

  /** For a section of any config, old or current. */
  of(proxy: ProxyConfig): Backend {
    return (proxy.live ??= (proxy.isBackend ? this.find(proxy.name) : undefined) ?? new Backend(proxy, this));
  }

  find(name: string): Backend | undefined {
    let backend = this.byName.get(name);
    const proxy = backend ? undefined : this.config.backends.get(name);
    if (proxy) this.byName.set(name, (backend = proxy.live = new Backend(proxy, this)));
    return backend;
  }

  findServer(backend: string, server: string): Server | undefined {
    return this.find(backend)?.find(server);
  }
}

function reconfigure(backend: Backend, proxy: ProxyConfig, lines: readonly ServerConfig[]): Server[] {
  const gone = backend.configure(proxy, lines);
  for (const server of gone) rebalance(server);
  fillSlots(backend);
  if (gone.some(({ status }) => status.resolving)) endWaitForAddress(backend);
  return gone;
}
