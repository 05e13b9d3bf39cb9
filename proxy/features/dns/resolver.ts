import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import type { Config } from '../../config/config.ts';
import {
  type DnsRecord,
  type DnsResponse,
  isHostName,
  normaliseName,
  RecordType,
  ResponseCode,
} from '../../protocols/dns.ts';
import { type Counters, Nameserver, type Question } from './nameserver.ts';
import {
  createResolvers,
  IMPLICIT_RESOLVERS,
  parseResolvConf,
  RESOLV_CONF,
  RESOLVERS,
  type ResolversConfig,
} from './section.ts';

export type Failure = 'nx' | 'refused' | 'timeout' | 'other';

export interface Answer {
  /** Of the type that was asked for, after following aliases; never empty. */
  records: DnsRecord[];
  additional: DnsRecord[];
  from: Nameserver;
}

/** The types to ask for in turn. */
const QUERY_TYPES = {
  4: [RecordType.A, RecordType.Aaaa],
  6: [RecordType.Aaaa, RecordType.A],
  service: [RecordType.Srv],
} as const;

export type QueryKind = keyof typeof QUERY_TYPES;

/** The name servers of one `resolvers` section. All are asked at once, and the first good answer counts. */
class Resolver {
  readonly config: ResolversConfig;
  readonly nameservers: readonly Nameserver[];

  /** The type of address that `dns-accept-family` leaves out. */
  private readonly ignored: RecordType | null;

  constructor(config: ResolversConfig, ignored: RecordType | null, previous?: Resolver) {
    this.config = config;
    this.ignored = ignored;
    this.nameservers = config.nameservers.map((each) => {
      const old = previous?.nameservers.find((nameserver) => nameserver.config.name === each.name);
      return new Nameserver(each, config, old?.counters);
    });
  }

  async resolve(name: string, kind: QueryKind): Promise<Answer | Failure> {
    let outcome: Answer | Failure = 'other';
    for (let tries = isHostName(name) ? Math.max(1, this.config.retries) : 0; tries > 0; tries--) {
      for (const type of QUERY_TYPES[kind]) {
        if (type === this.ignored) continue;
        outcome = await this.askAll({ name: normaliseName(name), type });
        if (typeof outcome !== 'string')
          return { ...outcome, additional: outcome.additional.filter((record) => record.type !== this.ignored) };
        if (outcome === 'timeout') break;
      }
      if (outcome === 'nx') break;
    }
    return outcome;
  }

  close(): void {
    for (const nameserver of this.nameservers) nameserver.close();
  }

  /** Where all fail, a name server that said something outranks one that said nothing. */
  private askAll(question: Question): Promise<Answer | Failure> {
    let left = this.nameservers.length;
    let failure: Failure = 'timeout';
    return new Promise((resolve) => {
      if (left === 0) resolve('other');
      for (const nameserver of this.nameservers) {
        void nameserver.ask(question).then((response) => {
          const outcome = interpret(response, nameserver);
          if (typeof outcome !== 'string') resolve(outcome);
          else if (outcome !== 'timeout') failure = outcome;
          if (--left === 0) resolve(failure);
        });
      }
    });
  }
}

function interpret(response: DnsResponse | null, from: Nameserver): Answer | Failure {
  const { counters } = from;
  const count = (failure: Failure, counter: keyof Counters = failure): Failure => {
    counters[counter]++;
    return failure;
  };
  if (!response) return count('timeout');
  const { code, question, answers, additional, truncated } = response;
  if (code !== ResponseCode.NoError)
    return count(code === ResponseCode.NameError ? 'nx' : code === ResponseCode.Refused ? 'refused' : 'other');
  if (truncated) return 'other';
  const names = new Set([question.name]);
  for (const name of names) {
    for (const record of answers)
      if (record.type === RecordType.Cname && record.name === name) names.add(record.target);
  }
  const records = answers.filter(({ type, name }) => type === question.type && names.has(name));
  if (records.length === 0) return count('other', names.size > 1 ? 'cname_error' : 'any_err');
  if (names.size > 1) counters.cname++;
  counters.valid++;
  return { records, additional, from };
}

function systemResolvers(): ResolversConfig {
  try {
    return createResolvers(IMPLICIT_RESOLVERS, parseResolvConf(readFileSync(RESOLV_CONF, 'latin1')));
  } catch {
    return createResolvers(IMPLICIT_RESOLVERS);
  }
}

function ignoredType({ global }: Config): RecordType | null {
  const family = global.backends.dnsFamily;
  if (family !== 'auto') return family === 'both' ? null : family === 'ipv4' ? RecordType.Aaaa : RecordType.A;
  const addresses = Object.values(networkInterfaces()).flat();
  return addresses.some((each) => each?.family === 'IPv6' && !each.internal && !each.scopeid) ? null : RecordType.Aaaa;
}

/** The resolvers of one process. Each is made when first needed, and its counters carry across reloads by name. */
export class Resolvers {
  private sections: ReadonlyMap<string, ResolversConfig> = new Map();
  private ignored: RecordType | null = null;
  private readonly byName = new Map<string, Resolver>();

  apply(config: Config): void {
    const [before, wasIgnored] = [this.sections, this.ignored];
    this.ignored = ignoredType(config);
    this.sections = config.sections(RESOLVERS);
    for (const [name, resolver] of this.byName) {
      const section = this.sections.get(name);
      if (section === before.get(name) && wasIgnored === this.ignored) continue;
      resolver.close();
      if (section) this.byName.set(name, new Resolver(section, this.ignored, resolver));
      else this.byName.delete(name);
    }
  }

  /** A section that has gone has no name servers. */
  get(name: string): Resolver {
    let resolver = this.byName.get(name);
    if (resolver) return resolver;
    const section =
      this.sections.get(name) ?? (name === IMPLICIT_RESOLVERS ? systemResolvers() : createResolvers(name));
    this.byName.set(name, (resolver = new Resolver(section, this.ignored)));
    return resolver;
  }

  /** By `section/nameserver`. */
  counters(): Map<string, Counters> {
    const all = [...this.byName].flatMap(([section, { nameservers }]) =>
      nameservers.map(({ config, counters }) => [`${section}/${config.name}`, counters] as const),
    );
    return new Map(all);
  }

  close(): void {
    for (const resolver of this.byName.values()) resolver.close();
  }
}
