import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import { familyOf, type ProxyKeyword, type ProxySides } from '../../config/keywords.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import { didYouMean } from '../../config/suggest.ts';
import { type ActionKeyword, SET_KEYWORDS } from '../../core/action.ts';
import { appendRule, NO_RULES, type RuleSet } from '../../core/rule.ts';
import { isLayer4 } from '../../core/settings.ts';
import { compileCondition } from '../../expressions/compile.ts';
import { compileRedirect } from './actions/redirect.ts';
import { awaitPasswordChecks } from './auth/verify.ts';

/** Rule sets that users write, in the order in which they run. */
const REQUEST_ORDER: readonly RuleSet[] = [
  'tcpConnection',
  'tcpSession',
  'tcpRequest',
  'httpRequest',
  'redirect',
  'switching',
  'useServer',
];
/** `http-after-response` says by its name when it runs, so it may stand anywhere. */
const RESPONSE_ORDER: readonly RuleSet[] = ['tcpResponse', 'httpResponse'];
const FRONTEND_ONLY: readonly RuleSet[] = ['tcpConnection', 'tcpSession'];
const BACKEND_ONLY: readonly RuleSet[] = ['tcpResponse'];
const NEEDS_HTTP: readonly RuleSet[] = ['httpRequest', 'redirect', 'httpResponse', 'httpAfterResponse'];

function findAction(word: string, set: RuleSet, scope: Scope): { row: ActionKeyword; suffix: string } {
  const index = scope.language.actionsByName;
  const [, head = word, inside] = /^([^(]+)\((.*)\)$/s.exec(word) ?? [];
  const [, stem = '', digits = ''] = index.has(head) ? [] : (/^(.*\D)(\d+)$/.exec(word) ?? []);
  const rows =
    index.get(head) ?? index.get(familyOf(head)) ?? index.get(stem)?.filter(({ suffix }) => suffix === 'number') ?? [];
  const row = rows.find(({ sets }) => sets.includes(set));
  if (!row && rows.length > 0) {
    const places = rows.flatMap(({ sets }) => sets.map((each) => `'${SET_KEYWORDS[each]}'`)).join(', ');
    throw new ConfigError(`'${head}' is not an action of '${SET_KEYWORDS[set]}'; it belongs to ${places}`);
  }
  if (!row) {
    const names = scope.language.actions
      .filter(({ sets }) => sets.includes(set))
      .map(({ name, suffix }) => (suffix === 'number' ? `${name}0` : name));
    throw new ConfigError(
      `unknown or unsupported action '${word}' for '${SET_KEYWORDS[set]}'${didYouMean(head, names)}`,
    );
  }
  if (row.suffix === 'number' && digits === '') throw new ConfigError(`'${word}' expects a number, as in '${head}0'`);
  if (row.suffix === 'parentheses' && inside === undefined)
    throw new ConfigError(`'${word}' expects arguments in parentheses`);
  if (!row.suffix && inside !== undefined) throw new ConfigError(`'${head}' takes nothing in parentheses`);
  return { row, suffix: inside ?? digits };
}

function hasRules({ rules }: ProxyConfig): boolean {
  return [...REQUEST_ORDER, ...RESPONSE_ORDER, 'httpAfterResponse' as const].some((set) => rules[set].length > 0);
}

export function checkInheritedDefaults({ defaults }: ProxyConfig): void {
  if (defaults && hasRules(defaults))
    throw new ConfigError(`defaults '${defaults.name}' has rules, so another defaults section cannot start from it`);
}

function hasOwnRules(proxy: ProxyConfig, set: RuleSet): boolean {
  return proxy.rules[set] !== (proxy.defaults?.rules ?? NO_RULES)[set];
}

/** Warns if the section already has rules that will run after those of `set`. */
export function warnOfOrder(proxy: ProxyConfig, set: RuleSet, scope: Scope, keyword = SET_KEYWORDS[set]): void {
  if (set === 'httpAfterResponse') return;
  const order = RESPONSE_ORDER.includes(set) ? RESPONSE_ORDER : REQUEST_ORDER;
  const later = order
    .slice(set === 'requestReceived' ? order.indexOf('httpRequest') : order.indexOf(set) + 1)
    .find((each) => hasOwnRules(proxy, each));
  if (later) scope.warn(`this '${keyword}' rule is written after a '${SET_KEYWORDS[later]}' rule but runs before it`);
}

function requireNamedDefaults(proxy: ProxyConfig, keyword: string): void {
  if (proxy.kind === 'defaults' && proxy.name === '')
    throw new ConfigError(`'${keyword}' is allowed in a 'defaults' section only if the section has a name`);
}

function ruleKeyword(set: RuleSet, where: ProxySides, doc: string): ProxyKeyword {
  const name = SET_KEYWORDS[set]!;
  return {
    name,
    args: '<action> [if|unless <condition>]',
    where,
    doc,
    parse(proxy, args, scope) {
      requireNamedDefaults(proxy, name);
      scope.phase = set;
      const { row, suffix } = findAction(args.next('an action'), set, scope);
      const action = row.compile(args, scope, suffix);
      const condition = compileCondition(atCondition(args), scope);
      if (row.name === 'switch-mode') proxy.switchesMode = true;
      warnOfOrder(proxy, set, scope);
      if (proxy.ruleSettings.hashedUserlists.length > 0 && (set === 'httpRequest' || set === 'tcpRequest'))
        appendRule(proxy, set, { condition: null, action: awaitPasswordChecks, place: scope.place });
      appendRule(proxy, set, { condition, action, repeatable: row.repeatable, place: scope.place });
    },
  };
}

function atCondition(args: Args): Args {
  if (args.atCondition) return args;
  throw new ConfigError(
    `expected 'if' or 'unless' after '${args.words.slice(0, args.position).join(' ')}', but found '${args.peek()}'`,
  );
}

function delayKeyword(name: string, where: ProxySides, field: 'inspectRequest' | 'inspectResponse'): ProxyKeyword {
  return {
    name: `${name} inspect-delay`,
    args: '<time>',
    where,
    doc: `Lets \`${name} content\` rules wait this long for the data that they look at.`,
    parse(proxy, args) {
      requireNamedDefaults(proxy, `${name} inspect-delay`);
      proxy.timeouts = { ...proxy.timeouts, [field]: args.time() };
    },
  };
}

export const RULE_KEYWORDS: readonly ProxyKeyword[] = [
  ruleKeyword('tcpConnection', 'df', 'Runs an action on a new connection, before anything is read from it.'),
  ruleKeyword('tcpSession', 'df', 'Runs an action once the PROXY header and the TLS handshake are done.'),
  ruleKeyword('tcpRequest', 'dfb', "Runs an action on the client's first bytes, or on each HTTP request."),
  ruleKeyword('tcpResponse', 'db', "Runs an action on the server's first bytes, or on each HTTP response."),
  ruleKeyword('httpRequest', 'dfb', 'Runs an action on each request.'),
  ruleKeyword('httpResponse', 'dfb', 'Runs an action on each response from a server or a service.'),
  ruleKeyword('httpAfterResponse', 'dfb', "Runs an action on every response, the proxy's own included."),
  delayKeyword('tcp-request', 'dfb', 'inspectRequest'),
  delayKeyword('tcp-response', 'db', 'inspectResponse'),
  {
    name: 'redirect',
    args: 'location|prefix|scheme <text> [<option>…] [if|unless <condition>]',
    where: 'fb',
    doc: 'Redirects to a fixed text, after the `http-request` rules.',
    parse(proxy, args, scope) {
      scope.phase = 'redirect';
      const action = compileRedirect(args, scope);
      const condition = compileCondition(args, scope);
      warnOfOrder(proxy, 'redirect', scope);
      appendRule(proxy, 'redirect', { condition, action, place: scope.place });
    },
  },
];

/** Checks what can only be known at the end of a section. It must run before options are turned into rules. */
export function checkRules(proxy: ProxyConfig, scope: Scope): void {
  if (isLayer4(proxy)) {
    for (const set of NEEDS_HTTP) {
      const [first] = proxy.rules[set];
      if (first)
        scope.warn(`'${SET_KEYWORDS[set]}' rules are ignored in '${proxy.name}': they need 'mode http'`, first.place);
    }
  }
  const { defaults } = proxy;
  if (!defaults || !hasRules(defaults)) return;
  const misplaced = proxy.kind === 'backend' ? FRONTEND_ONLY : proxy.kind === 'frontend' ? BACKEND_ONLY : [];
  for (const set of misplaced.filter((each) => defaults.rules[each].length > 0)) {
    scope.alert(`a ${proxy.kind} cannot use defaults '${defaults.name}', which has '${SET_KEYWORDS[set]}' rules`);
  }
  if (!proxy.isFrontend) return;
  // The same rules would run twice for one request.
  scope.link((config) => {
    const backend = config.proxies.find((other) => other.isBackend && other.defaults === defaults);
    if (!backend) return;
    const users = backend === proxy ? `listen '${proxy.name}'` : `both '${proxy.name}' and '${backend.name}'`;
    throw new ConfigError(
      `defaults '${defaults.name}' has rules, so it can serve frontends or backends but not ${users}`,
    );
  });
}
