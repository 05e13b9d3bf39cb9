/** The hosts whose server snippets keep the request headers that the listeners drop for their names. */
import type { Entrance } from '../actions/forwarded.ts';
import type { Host } from './host.ts';

/** The listener drops them before it looks for a route, and can tell only these apart by then. */
export const isNamed = (host: string): boolean => /^(\*\.)?[\w.-]+$/.test(host);

export class OddHeaderHosts {
  /** Set whenever the listeners must be built again. */
  changed = false;
  private readonly hosts = { keepsUnderscores: new Set<string>(), keepsOddNames: new Set<string>() };

  /** A snippet counts if it holds for all the routes of its host, so that a guest decides nothing for the owner. */
  replace(name: string, entries: Host['entries'] = []): void {
    for (const option of ['keepsUnderscores', 'keepsOddNames'] as const) {
      const own = entries.filter(({ rule }) => !/^(acme|www|health)$/.test(rule.origin));
      const keeps =
        own.length > 0 &&
        own.every(({ placed }) => placed.serverSnippets.some(({ body }) => body.options[option])) &&
        isNamed(name);
      const names = this.hosts[option];
      if (keeps === names.has(name)) continue;
      if (keeps) names.add(name);
      else names.delete(name);
      this.changed = true;
    }
  }

  get exempt(): Entrance['exempt'] {
    const { keepsUnderscores, keepsOddNames } = this.hosts;
    return {
      underscores: [...new Set([...keepsUnderscores, ...keepsOddNames])].sort(),
      punctuation: [...keepsOddNames].sort(),
    };
  }
}
