import type { Config } from '../../../config/config.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { ActionKeyword } from '../../../core/action.ts';
import { type MasterLink, topic } from '../../../core/process/channel.ts';
import { Verdict } from '../../../core/rule.ts';
import { compileText } from '../../../expressions/compile.ts';
import { compileVariable } from '../../../expressions/variables/variable.ts';
import { clock, tick } from '../../../io/clock.ts';
import { IpAddress } from '../../../io/ip.ts';
import { isHostName } from '../../../protocols/dns.ts';
import type { Counters } from '../../dns/nameserver.ts';
import { Resolvers } from '../../dns/resolver.ts';
import { requireResolvers } from '../../dns/section.ts';

export const DNS_COUNTERS = topic<null, Map<string, Counters>>('backend.dns-counters');

type Lookup = IpAddress | Promise<IpAddress | undefined>;

/** Clients choose the names, so their number needs a bound. */
const MAX_NAMES = 10_000;

/** A worker's own look-ups for `do-resolve`, so that no request waits for the master. */
export class NameCache {
  private readonly resolvers = new Resolvers();
  /** Oldest first. */
  private readonly entries = new Map<string, { lookup: Lookup; until: number }>();

  constructor(master: MasterLink) {
    master.on(DNS_COUNTERS, () => this.resolvers.counters());
  }

  apply(config: Config): void {
    this.resolvers.apply(config);
  }

  /** An address that is younger than `hold valid` or its TTL, or else the promise of one. */
  find(section: string, name: string, family: 4 | 6): Lookup {
    const key = `${section} ${family} ${name.toLowerCase()}`;
    const known = this.entries.get(key);
    if (known && clock.now < known.until) return known.lookup;
    const resolver = this.resolvers.get(section);
    const lookup = resolver.resolve(name, family).then((outcome) => {
      const [record] = typeof outcome === 'string' ? [] : outcome.records;
      const address = record && 'address' in record ? IpAddress.parse(record.address) : undefined;
      this.entries.delete(key);
      const { longestTtl, hold } = resolver.config;
      const lifetime = typeof outcome !== 'string' && longestTtl > 0 ? Math.min(outcome.ttl, longestTtl) : hold.valid;
      if (address) this.remember(key, address, tick() + lifetime);
      return address;
    });
    this.remember(key, lookup, Infinity);
    return lookup;
  }

  private remember(key: string, lookup: Lookup, until: number): void {
    const [oldest] = this.entries.keys();
    if (oldest !== undefined && this.entries.size >= MAX_NAMES) this.entries.delete(oldest);
    this.entries.set(key, { lookup, until });
  }
}

export const DO_RESOLVE: ActionKeyword = {
  name: 'do-resolve',
  args: '(<variable>,<resolvers>[,ipv4|ipv6]) <expression>',
  doc: 'Looks up a host name and puts its address into a variable, which stays as it is if there is none.',
  sets: ['tcpRequest', 'httpRequest'],
  suffix: 'parentheses',
  compile(args, scope, suffix) {
    const [variableName = '', section, preference = 'ipv6', extra] = suffix.split(',');
    if (!section || !['ipv4', 'ipv6'].includes(preference) || extra !== undefined) {
      throw new ConfigError(`'do-resolve(${suffix})' must be like 'do-resolve(txn.ip,dns,ipv4)'`);
    }
    requireResolvers(section, scope);
    const variable = compileVariable(variableName);
    const nameOf = compileText(args.next('an expression'), scope);
    return (stream) => {
      const name = nameOf(stream) ?? '';
      const lookup =
        IpAddress.parse(name) ??
        (isHostName(name) ? stream.runtime.backends.names.find(section, name, preference === 'ipv4' ? 4 : 6) : null);
      if (!(lookup instanceof Promise)) {
        if (lookup) variable.set(stream, lookup);
        return Verdict.Next;
      }
      void lookup.then((address) => {
        if (address) variable.set(stream, address);
        stream.resume(Verdict.Next);
      });
      return Verdict.Wait;
    };
  },
};
