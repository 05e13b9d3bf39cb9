import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import type { Config } from '../../config/config.ts';
import { type DnsRecord, type DnsResponse, normaliseName, RecordType, ResponseCode } from '../../protocols/dns.ts';
import { type Counters, Nameserver, type Question } from './nameserver.ts';
import { candidatesFor } from './search.ts';
import {
  createResolvers,
  IMPLICIT_RESOLVERS,
  parseResolvConf,
  RESOLV_CONF,
  RESOLVERS,
  type ResolversConfig,
} from './section.ts';
import { isReachable } from './udp-socket.ts';

declare module '../../config/slots.ts' {
  interface GlobalSlots {
    /** `dns-accept-family` */
    dnsFamily: 'both' | 'ipv4' | 'ipv6' | 'auto';
  }
}

export type Failure = 'nx' | 'refused' | 'timeout' | 'other';

export interface Answer {
  /** Of the type that was asked for, after following aliases; never empty. */
  records: DnsRecord[];
  additional: DnsRecord[];
  from: Nameserver;
  /** The shortest among the records and aliases, in milliseconds. */
  ttl: number;
}

/** `empty`: the name exists, but has no record of the type. Callers see that as `other`. */
type Outcome = Answer | Failure | 'empty';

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

  /** A name only counts as missing if each of its candidates is, so that an outage is never taken for that. */
  async resolve(name: string, kind: QueryKind): Promise<Answer | Failure> {
    const candidates = candidatesFor(name, this.config.search);
    let failure: Failure = candidates.length > 0 ? 'nx' : 'other';
    let empty = false;
    for (const candidate of candidates) {
      // After a timeout only the name itself is still worth the wait.
      if (failure === 'timeout' && candidate !== normaliseName(name)) continue;
      const outcome = await this.resolveFullName(candidate, kind, candidates.length > 1);
      if (typeof outcome !== 'string') return outcome;
      if (outcome === 'empty') empty = true;
      else if (outcome !== 'nx') failure = outcome;
    }
    return failure === 'nx' && empty ? 'other' : failure;
  }

  private async resolveFullName(name: string, kind: QueryKind, isGuess: boolean): Promise<Outcome> {
    let outcome: Outcome = 'other';
    for (let tries = Math.max(1, this.config.retries); tries > 0; tries--) {
      let unreachable: Answer | null = null;
      for (const type of QUERY_TYPES[kind]) {
        if (type === this.ignored) continue;
        outcome = await this.askAll({ name, type });
        if (typeof outcome !== 'string') {
          const answer = { ...outcome, additional: outcome.additional.filter((each) => each.type !== this.ignored) };
          if (!this.config.prefersReachable || (await canReach(answer))) return answer;
          unreachable ??= answer;
        } else if (outcome === 'timeout' || (outcome === 'nx' && isGuess)) break;
      }
      if (unreachable && outcome !== 'timeout') return unreachable;
      if (outcome === 'nx' || (outcome === 'empty' && isGuess)) break;
    }
    return outcome;
  }

  /** Asks every name server. If all fail, an error answer is reported in preference to a timeout. */
  private askAll(question: Question): Promise<Outcome> {
    let left = this.nameservers.length;
    let failure: Outcome = 'timeout';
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

function interpret(response: DnsResponse | null, from: Nameserver): Outcome {
  const { counters } = from;
  const count = (failure: Failure): Failure => {
    counters[failure]++;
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
  if (records.length === 0) {
    counters[names.size > 1 ? 'cname_error' : 'any_err']++;
    return 'empty';
  }
  if (names.size > 1) counters.cname++;
  counters.valid++;
  const ttl = answers.reduce(
    (least, record) => (names.has(record.name) ? Math.min(least, record.ttl) : least),
    Infinity,
  );
  return { records, additional, from, ttl: ttl * 1000 };
}

async function canReach({ records: [record] }: Answer): Promise<boolean> {
  return !record || !('address' in record) || isReachable(record.address);
}

function systemResolvers(): ResolversConfig {
  try {
    return createResolvers(IMPLICIT_RESOLVERS, parseResolvConf(readFileSync(RESOLV_CONF, 'latin1')));
  } catch {
    return createResolvers(IMPLICIT_RESOLVERS);
  }
}

function ignoredType({ global }: Config): RecordType | null {
  const family = global.dnsFamily;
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
}
