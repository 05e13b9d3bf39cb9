import { hasSystemCalls } from '../io/kernel/libc.ts';
import { ConfigError } from './diagnostics.ts';
import { didYouMean } from './suggest.ts';
import { HAPROXY_VERSION, hasFeature } from './version.ts';
import type { Lookup } from './words.ts';

interface Predicate {
  arity: number;
  test(args: string[], lookup: Lookup, switches: Switches): boolean;
}

function atLeast(have: string, want: string): boolean {
  const numbers = (version: string): number[] => (version.split('-')[0] ?? '').split('.').map((n) => parseInt(n) || 0);
  const [ours, theirs] = [numbers(have), numbers(want)];
  for (let index = 0; index < theirs.length; index++) {
    const difference = (ours[index] ?? 0) - theirs[index]!;
    if (difference !== 0) return difference > 0;
  }
  return true;
}

/** The `global` lines read so far, and those that flags stand for, that `enabled()` asks about. */
export type Switches = ReadonlySet<string>;

function isEnabled(option: string, switches: Switches): boolean {
  switch (option) {
    case 'POLL':
    case 'EPOLL':
    case 'GETADDRINFO':
      return !switches.has(`no${option.toLowerCase()}`);
    case 'SPLICE':
    case 'REUSEPORT':
      return !switches.has(`no${option.toLowerCase()}`) && hasSystemCalls();
    case 'FAST-FORWARD':
      return !switches.has('tune.disable-fast-forward');
    default:
      return option === 'SERVER-SSL-VERIFY-NONE' && switches.has('ssl-server-verify none');
  }
}

const openssl = process.versions.openssl;

const PREDICATES: Record<string, Predicate> = {
  defined: { arity: 1, test: ([name], lookup) => lookup(name!) !== undefined },
  feature: { arity: 1, test: ([name]) => hasFeature(name!) },
  enabled: { arity: 1, test: ([name], _, switches) => isEnabled(name!, switches) },
  streq: { arity: 2, test: ([a, b]) => a === b },
  strneq: { arity: 2, test: ([a, b]) => a !== b },
  strstr: { arity: 2, test: ([a, b]) => a!.includes(b!) },
  version_atleast: { arity: 1, test: ([version]) => atLeast(HAPROXY_VERSION, version!) },
  version_before: { arity: 1, test: ([version]) => !atLeast(HAPROXY_VERSION, version!) },
  openssl_version_atleast: { arity: 1, test: ([version]) => atLeast(openssl, version!) },
  openssl_version_before: { arity: 1, test: ([version]) => !atLeast(openssl, version!) },
  ssllib_name_startswith: { arity: 1, test: ([prefix]) => 'OpenSSL'.startsWith(prefix!) },
  awslc_api_atleast: { arity: 1, test: () => false },
  awslc_api_before: { arity: 1, test: () => false },
};

const MAX_DEPTH = 100;

/** Evaluates the condition of `.if`, `.elif` or `-cc`. */
export function evaluatePredicate(text: string, lookup: Lookup, switches: Switches): boolean {
  let at = 0;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    while (text[at] === ' ' || text[at] === '\t') at++;
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (match) at = pattern.lastIndex;
    return match;
  };
  const unexpected = (): ConfigError => new ConfigError(`cannot read the condition '${text}' at position ${at + 1}`);

  function either(depth: number): boolean {
    let result = both(depth);
    while (take(/\|\|/y)) result = both(depth) || result;
    return result;
  }

  function both(depth: number): boolean {
    let result = term(depth);
    while (take(/&&/y)) result = term(depth) && result;
    return result;
  }

  function term(depth: number): boolean {
    if (depth > MAX_DEPTH) throw new ConfigError(`the condition nests deeper than ${MAX_DEPTH} levels`);
    if (take(/!/y)) return !term(depth + 1);
    if (take(/\(/y)) {
      const result = either(depth + 1);
      if (!take(/\)/y)) throw unexpected();
      return result;
    }
    const number = take(/-?\d+/y);
    if (number) return Number(number[0]) !== 0;
    const call = take(/(\w+)(?:\(([^)]*)\))?/y);
    if (!call) throw unexpected();
    const name = call[1]!;
    if (!Object.hasOwn(PREDICATES, name)) {
      throw new ConfigError(`unknown predicate '${name}'${didYouMean(name, Object.keys(PREDICATES))}`);
    }
    const predicate = PREDICATES[name]!;
    const args = call[2]?.split(',').map((arg) => arg.replace(/^(["'])(.*)\1$/, '$2')) ?? [];
    if (args.length !== predicate.arity) throw new ConfigError(`'${name}' takes ${predicate.arity} argument(s)`);
    return predicate.test(args, lookup, switches);
  }

  if (text.trim() === '') return false;
  const result = either(0);
  if (!take(/$/y)) throw unexpected();
  return result;
}
