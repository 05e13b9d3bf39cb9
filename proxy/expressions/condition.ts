import { Args } from '../config/args.ts';
import { ConfigError } from '../config/diagnostics.ts';
import type { ProxyConfig } from '../config/proxy.ts';
import type { Scope } from '../config/scope.ts';
import { didYouMean } from '../config/suggest.ts';
import type { Condition } from '../core/rule.ts';
import { compileAclTest } from './acl.ts';
import { missingIn, RESPONSE_PHASES } from './expression.ts';
import { fetchWith } from './rows.ts';
import type { Acl, AclTest } from './sample.ts';
import { requireWorkerFor } from './worker-only.ts';

export const PREDEFINED_ACLS: ReadonlyMap<string, string> = new Map([
  ['FALSE', 'always_false'],
  ['HTTP', 'req.proto_http'],
  ['HTTP_1.0', 'req.ver 1.0'],
  ['HTTP_1.1', 'req.ver 1.1'],
  ['HTTP_2.0', 'req.ver 2.0'],
  ['HTTP_3.0', 'req.ver 3.0'],
  ['HTTP_CONTENT', 'req.hdr_val(content-length) gt 0'],
  ['HTTP_URL_ABS', 'url_reg ^[^/:]*://'],
  ['HTTP_URL_SLASH', 'url_beg /'],
  ['HTTP_URL_STAR', 'url *'],
  ['LOCALHOST', 'src 127.0.0.1/8 ::1'],
  ['METH_GET', 'method GET HEAD'],
  ...['CONNECT', 'DELETE', 'HEAD', 'OPTIONS', 'POST', 'PUT', 'TRACE'].map(
    (name) => [`METH_${name}`, `method ${name}`] as const,
  ),
  ['RDP_COOKIE', 'req.rdp_cookie_cnt gt 0'],
  ['REQ_CONTENT', 'req.len gt 0'],
  ['TRUE', 'always_true'],
  ['WAIT_END', 'wait_end'],
]);

const NEVER: Condition = () => false;

/** Reads `if …` or `unless …` to the end of the line. Null if the line has ended. `acls` stands in for the proxy's. */
export function compileCondition(args: Args, scope: Scope, acls?: ReadonlyMap<string, Acl>): Condition | null {
  if (args.done) return null;
  const keyword = args.next('a condition');
  if (keyword !== 'if' && keyword !== 'unless')
    throw new ConfigError(`expected 'if' or 'unless', but found '${keyword}'`);
  const mayWait = scope.phase === 'tcpRequest' || scope.phase === 'tcpResponse';
  const groups: Condition[][] = [];
  let group: Condition[] | null = null;
  let negated = false;
  for (let word = args.optional(); word !== undefined; word = args.optional()) {
    for (; word.startsWith('!'); word = word.slice(1)) negated = !negated;
    if (word === '') continue;
    if (word === '||' || word.toLowerCase() === 'or') {
      [group, negated] = [null, false];
      continue;
    }
    const acl = word === '{' ? readAnonymous(args, scope) : findAcl(word, scope, acls);
    const term = termOf(acl, word === '{' || PREDEFINED_ACLS.has(word), mayWait, scope);
    if (!group) groups.push((group = []));
    group.push(negated ? not(term) : term);
    negated = false;
  }
  const condition = mayWait ? anyOfWaiting(groups.map(allOfWaiting)) : anyOf(groups.map(allOf));
  return keyword === 'if' ? condition : not(condition);
}

export function requireCondition(args: Args, scope: Scope): Condition {
  const condition = compileCondition(args, scope);
  if (!condition) throw new ConfigError(`'${args.words.join(' ')}' needs an 'if' or 'unless' condition`);
  return condition;
}

/** ACL names, each perhaps after `!`, that must all hold. */
export function compileNamedCondition(names: readonly string[], scope: Scope): Condition {
  return compileCondition(new Args(['if', ...names]), scope)!;
}

export const aclFetch = fetchWith(
  'acl(<name>[,<name>…])',
  'bool',
  'nothing',
  'Whether all these named ACLs hold; `!` negates one.',
  (names, scope) => {
    const condition = compileNamedCondition(names, scope);
    // A later line can make an ACL refer to itself.
    let running = false;
    return (stream) => {
      if (running) return undefined;
      running = true;
      try {
        return condition(stream);
      } finally {
        running = false;
      }
    };
  },
);

function readAnonymous(args: Args, scope: Scope): Acl {
  const close = args.words.indexOf('}', args.position);
  if (close < 0) throw new ConfigError("missing closing '}' in the condition; braces need a space on each side");
  const words = args.words.slice(args.position, close);
  args.position = close + 1;
  return { name: `{ ${words.join(' ')} }`, tests: [compileAclTest(new Args(words), scope)] };
}

function findAcl(name: string, scope: Scope, own: ReadonlyMap<string, Acl> | undefined): Acl {
  const known = own ? [own] : [];
  for (let proxy: ProxyConfig | null = scope.proxy; proxy; proxy = proxy.defaults)
    if (proxy.acls) known.push(proxy.acls);
  for (const acls of known) if (acls.has(name)) return acls.get(name)!;
  const predefined = PREDEFINED_ACLS.get(name);
  if (predefined) return { name, tests: [compileAclTest(new Args(predefined.split(' ')), scope)] };
  const names = [...known.flatMap((acls) => [...acls.keys()]), ...PREDEFINED_ACLS.keys()];
  throw new ConfigError(`no such ACL : '${name}'${didYouMean(name, names)}`);
}

function termOf({ name, tests }: Acl, isComplete: boolean, mayWait: boolean, scope: Scope): Condition {
  const { phase } = scope;
  requireWorkerFor(tests, scope);
  const isResponse = RESPONSE_PHASES.has(phase);
  const lack = ({ fetch }: AclTest): string | undefined =>
    isResponse && fetch.requestOnly ? "the request's own bytes" : missingIn(phase, fetch);
  if (tests.every(lack)) scope.warn(`acl '${name}' will never match here, because it needs ${lack(tests[0]!)}`);
  const combine = (): Condition => {
    const usable = tests.filter(({ fetch }) => !(isResponse && fetch.requestOnly)).map(({ test }) => test);
    return mayWait ? anyOfWaiting(usable.map(settledByMatch)) : anyOf(usable);
  };
  if (isComplete) return combine();
  // Later `acl` lines can add tests to this ACL, so they are combined at its first use.
  let combined: Condition | undefined;
  return (stream) => (combined ??= combine())(stream);
}

function not(condition: Condition): Condition {
  return (stream) => !condition(stream);
}

function anyOf(conditions: readonly Condition[]): Condition {
  const [first = NEVER] = conditions;
  if (conditions.length <= 1) return first;
  const rest = anyOf(conditions.slice(1));
  return (stream) => first(stream) || rest(stream);
}

function allOf(conditions: readonly Condition[]): Condition {
  const first = conditions[0]!;
  if (conditions.length === 1) return first;
  const rest = allOf(conditions.slice(1));
  return (stream) => first(stream) && rest(stream);
}

/** A pattern that matches is not waited on, even if more bytes could change the sample. */
function settledByMatch(test: Condition): Condition {
  return (stream) => {
    if (!test(stream)) return false;
    stream.setWantsMore(false);
    return true;
  };
}

// In content rules a condition has three values: `stream.wantsMore` after a call means "not known yet".

/** True as soon as one alternative holds, even if others still need more data. */
function anyOfWaiting(conditions: readonly Condition[]): Condition {
  return (stream) => {
    let unknown = false;
    for (const condition of conditions) {
      stream.setWantsMore(false);
      const holds = condition(stream);
      if (stream.wantsMore) unknown = true;
      else if (holds) return true;
    }
    stream.setWantsMore(unknown);
    return false;
  };
}

/** Stops at the first term that needs more data, even if a later term would fail. */
function allOfWaiting(conditions: readonly Condition[]): Condition {
  return (stream) => conditions.every((condition) => condition(stream) && !stream.wantsMore);
}
