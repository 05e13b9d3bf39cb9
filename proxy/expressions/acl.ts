import { isIPv4 } from 'node:net';
import type { Args } from '../config/args.ts';
import { ConfigError } from '../config/diagnostics.ts';
import type { ProxyKeyword } from '../config/keywords.ts';
import type { Scope } from '../config/scope.ts';
import { parseName } from '../config/values.ts';
import type { Condition } from '../core/rule.ts';
import { canCast, toBoolean, TYPE_NAMES } from './cast.ts';
import { compileChain, findFetch } from './expression.ts';
import { inlineList, loadList } from './patterns/catalog.ts';
import type { Matcher } from './patterns/list.ts';
import { METHODS } from './patterns/methods.ts';
import type { Acl, AclTest, Expression, MatchMethod, Sample, SampleType } from './sample.ts';
import { parseCalls } from './syntax.ts';
import type { Criterion } from './tables.ts';
import { notingWorker } from './worker-only.ts';

const NAMED_METHODS = [
  'found',
  'bool',
  'int',
  'ip',
  'bin',
  'len',
  'str',
  'beg',
  'end',
  'sub',
  'dir',
  'dom',
  'reg',
] as const;
const DEFAULT_METHODS: Partial<Record<SampleType, MatchMethod>> = { bool: 'bool', sint: 'int', addr: 'ip', str: 'str' };
const HOSTS_FILE = '/etc/hosts';
const OPERATORS = ['eq', 'ge', 'gt', 'le', 'lt'];

export const aclKeyword: ProxyKeyword = {
  name: 'acl',
  args: '<name> <criterion> [<flags>] [<operator>] [<value>…]',
  where: 'dfb',
  doc: 'Names a test for use in conditions; lines of the same name are alternatives.',
  parse(proxy, args, scope) {
    if (proxy.kind === 'defaults' && proxy.name === '')
      throw new ConfigError("'acl' needs a defaults section with a name");
    defineAcl((proxy.acls ??= new Map<string, Acl>()), args, scope);
  },
};

/** Reads the rest of an `acl` line. */
export function defineAcl(acls: Map<string, Acl>, args: Args, scope: Scope): void {
  const name = parseName(args.next('a name'));
  if (name.toLowerCase() === 'or') throw new ConfigError(`'${name}' is an operator, and cannot name an ACL`);
  const test = compileAclTest(args, scope);
  const known = acls.get(name);
  if (known) known.tests.push(test);
  else acls.set(name, { name, tests: [test] });
}

/** An ACL's own keyword comes before a fetch of the same name. */
function findCriterion(name: string, scope: Scope): Criterion {
  const derived = scope.language.aclCriteria;
  const fetch = derived.get(name)?.fetch ?? findFetch(name, scope);
  return derived.get(name) ?? { fetch, implied: fetch.match };
}

/** Looks in the hosts file only: compiling cannot wait for DNS, and must come out the same in every process. */
function resolveHost(pattern: string, scope: Scope): string {
  const [, host, mask = ''] = /^([\w.-]*[a-z][\w.-]*)(\/.*)?$/i.exec(pattern) ?? [];
  if (host === undefined || host === 'localhost') return pattern;
  const lines =
    scope.inspect(HOSTS_FILE).kind === 'file' ? scope.readFile(HOSTS_FILE).toString('latin1').split('\n') : [];
  const [address] =
    lines
      .map((line) => line.replace(/#.*/, '').trim().toLowerCase().split(/\s+/))
      .find(([first, ...names]) => isIPv4(first!) && names.includes(host.toLowerCase())) ?? [];
  if (address === undefined)
    throw new ConfigError(`'${pattern}' is not a valid IPv4 or IPv6 address, nor a name in ${HOSTS_FILE}`);
  return address + mask;
}

/** Reads a criterion, its flags and its patterns. */
export function compileAclTest(args: Args, scope: Scope): AclTest {
  const criterion = args.next('a fetch to test');
  const calls = parseCalls(criterion);
  const { fetch, implied } = findCriterion(calls[0]!.name, scope);
  const [expression, needsWorker] = notingWorker(scope, () => compileChain(fetch, calls, scope));
  let method = (calls.length === 1 ? implied : undefined) ?? DEFAULT_METHODS[expression.type];
  const chosen = (): MatchMethod => {
    if (method) return method;
    throw new ConfigError(
      `'${criterion}' gives ${TYPE_NAMES[expression.type]}, so it needs '-m' and a matching method first`,
    );
  };
  const matchers: Matcher[] = [];
  let [ignoreCase, asMap, resolves, id] = [false, false, true, -1];
  while (args.peek()?.startsWith('-') && !args.accept('--')) {
    const flag = args.next('a flag');
    if (flag === '-i') ignoreCase = true;
    else if (flag === '-M') asMap = true;
    else if (flag === '-n') resolves = false;
    else if (flag === '-u') id = args.integer();
    else if (flag === '-f') {
      matchers.push(
        loadList(args.next('a file'), asMap, calls[0]!.name, id, scope).matcher(chosen(), ignoreCase, scope),
      );
    } else if (flag === '-m') {
      if (matchers.length > 0) throw new ConfigError("'-m' must come before '-f'");
      method = args.oneOf(NAMED_METHODS);
    } else {
      throw new ConfigError(`'${flag}' is not an ACL flag; put '--' before a pattern that starts with a dash`);
    }
  }
  const { input } = METHODS[chosen()];
  if (!canCast(expression.type, input)) {
    throw new ConfigError(`'${criterion}' gives ${TYPE_NAMES[expression.type]}, which '-m ${method}' cannot match`);
  }
  const patterns = readPatterns(args.rest(), chosen()).map((each) =>
    method === 'ip' && resolves ? resolveHost(each, scope) : each,
  );
  if (method === 'found') return { fetch, needsWorker, test: testOf(expression, () => true) };
  if (method === 'bool') return { fetch, needsWorker, test: testOf(expression, (value) => toBoolean(value) === true) };
  if (patterns.length > 0 || matchers.length === 0) {
    matchers.push(inlineList(patterns, calls[0]!.name, id, scope).matcher(chosen(), ignoreCase, scope));
  }
  const only = matchers[0]!;
  const matches: (value: Sample) => boolean =
    matchers.length === 1
      ? (value) => only.find(value) !== undefined
      : (value) => matchers.some((each) => each.find(value));
  return { fetch, needsWorker, test: testOf(expression, matches) };
}

/** Turns operators into ranges: `gt 5` is `6:`. */
function readPatterns(words: readonly string[], method: MatchMethod): string[] {
  const end = words.indexOf('');
  const patterns = end < 0 ? [...words] : words.slice(0, end);
  if (method !== 'int' && method !== 'len' && method !== 'version') return patterns;
  let operator = 'eq';
  return patterns.flatMap((word) => {
    if (OPERATORS.includes(word)) return ((operator = word), []);
    if (operator === 'eq') return [word];
    const [, whole, minor] = /^(-?\d+)(?:\.(\d+))?$/.exec(word) ?? [];
    if (whole === undefined) throw new ConfigError(`'${word}' after '${operator}' is not a number`);
    const step = operator === 'gt' ? 1n : operator === 'lt' ? -1n : 0n;
    const version = (BigInt(whole) << 16n) + BigInt(minor ?? 0) + step;
    const bound = method === 'version' ? `${version >> 16n}.${version & 0xffffn}` : `${BigInt(whole) + step}`;
    return [operator.startsWith('g') ? `${bound}:` : `:${bound}`];
  });
}

function testOf({ evaluate, all }: Expression, matches: (value: Sample) => boolean): Condition {
  if (all) return (stream) => all(stream).some(matches);
  return (stream) => {
    const value = evaluate(stream);
    return value !== undefined && matches(value);
  };
}
