/**
 * Writes a tenant's rule anew from its checked parts. What comes out has one directive on one line and no quote inside a
 * word, so ModSecurity's parser cannot find anything in it that ours has not seen.
 */
import { isIP } from 'node:net';
import { closest, compileRegex } from '../../../proxy/index.ts';
import { BadValue, quoted } from '../values.ts';
import type { RuleAction } from './syntax.ts';
import { ACTION_VALUES, BARE_ACTIONS, OPERATORS, TRANSFORMATIONS, VARIABLES } from './vocabulary.ts';

export function notAllowed(kind: string, name: string, known: Iterable<string> = []): never {
  const meant = closest(name, known);
  const hint = meant ? `; did you mean ${meant}?` : ': they can only read the request, and keep nothing beyond it';
  throw new BadValue(`the ${kind} ${quoted(name)} is not allowed in a route's rules${hint}`);
}

function known(kind: string, name: string, names: ReadonlyMap<string, string>): string {
  return names.get(name.toLowerCase()) ?? notAllowed(kind, name, names.values());
}

/** ModSecurity would take a broken pattern, and never match it. */
function checkRegex(pattern: string): void {
  try {
    compileRegex(Buffer.from(pattern).toString('latin1'));
  } catch (error) {
    throw new BadValue((error as Error).message.replace(/^the regex '.*' is/s, () => `${quoted(pattern)} is`));
  }
}

function checkMacros(text: string): string {
  for (const [macro, name] of text.matchAll(/%\{(?:(\w+)(?:[.:][\w.-]+)?\})?/g)) {
    if (name === undefined) throw new BadValue(`${quoted(macro)} does not begin a variable in ${quoted(text)}`);
    known('variable', name, VARIABLES);
  }
  return text;
}

export function writeTargets(text: string): string {
  const target = /([!&]?)(\w+)(?::(?:'?(\/(?:[^/\\\s"']|\\[^\s"'])+\/)'?(?=[|,]|$)|([\w./@*[\]-]+)))?(?:[|,]|$)/y;
  const targets: string[] = [];
  do {
    const rest = text.slice(target.lastIndex, target.lastIndex + 100);
    const [, sign, name = '', pattern, key = pattern] = target.exec(text) ?? notAllowed('variable', rest);
    if (pattern) checkRegex(pattern.slice(1, -1));
    targets.push(`${sign}${known('variable', name, VARIABLES)}${key ? `:${key}` : ''}`);
  } while (target.lastIndex < text.length);
  return targets.join('|');
}

const isRange = (text: string) => isIP(text.replace(/\/\d{1,3}$/, '')) !== 0;

export function writeOperator(text: string): string {
  const [, not, written = 'rx', given = ''] = /^(!?)(?:@(\w+)\s*)?(.*)$/s.exec(text)!;
  const name = known('operator', written, OPERATORS);
  let argument = checkMacros(given);
  if (name.startsWith('rx')) {
    argument = given.replace(/\\./gs, (pair) => ({ '\\"': '\\x22', '\\\\': '\\x5c' })[pair] ?? pair);
    if (!argument.includes('%{')) checkRegex(argument);
  }
  if (name === 'ipMatch') {
    const ranges = given.split(',').map((range) => range.trim());
    if (!ranges.every(isRange)) throw new BadValue(`expected addresses or ranges after @ipMatch, not ${quoted(given)}`);
    argument = ranges.join();
  }
  if (/"|\\$/.test(argument)) throw new BadValue(`only @rx can look for a double quote or a last backslash`);
  return `"${not}@${name}${argument && ` ${argument}`}"`;
}

function writeAction({ name, value }: RuleAction): string[] {
  if (value === undefined) return [known('action', name, BARE_ACTIONS)];
  if (name === 't') return [`t:${known('transformation', value, TRANSFORMATIONS)}`];
  // There is no audit log, and the body is always in its variable.
  if (name === 'ctl' && /^(audit|forceRequestBodyVariable)/i.test(value)) return [];
  if (['msg', 'logdata', 'tag'].includes(name)) {
    const text = checkMacros(value.replace(/["'\\]/g, '')).trim();
    return text ? [`${name}:'${text}'`] : [];
  }
  const form = ACTION_VALUES.get(name) ?? notAllowed('action', name, [...ACTION_VALUES.keys(), 'msg', 'tag']);
  if (!form.test(value)) notAllowed('action', `${name}:${value}`);
  const quote = ['setvar', 'redirect', 'rev', 'ver'].includes(name) ? "'" : '';
  return [`${name}:${quote}${checkMacros(value)}${quote}`];
}

export function writeActions(actions: readonly RuleAction[]): string {
  return `"${actions.flatMap(writeAction).join(',') || 't:none'}"`;
}
