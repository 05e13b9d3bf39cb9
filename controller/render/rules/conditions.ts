import { type Condition, not } from '../../model/conditions.ts';
import { COST } from '../../model/cost.ts';
import { digest } from '../../model/names.ts';
import { word } from '../quote.ts';
import { TEMPLATES } from '../templates.ts';
import type { Section } from './section.ts';
import { patternOf, sampleOf, variableName } from './values.ts';

/** A line takes at most 64 words, so long conditions are spread over several. */
const TEXTS_PER_LINE = 40;
const TERMS_PER_RULE = 4;
/** Longer lists of addresses go into a file, which all routes with that list share. */
const MAX_INLINE_RANGES = 16;

const rangeFiles = new WeakMap<readonly string[], { path: `lists/${string}`; content: string }>();

function addressTest({ ranges, value }: Condition & { test: 'address' }, section: Section): string {
  const subject = value ? `${word(sampleOf(value, section))} -m ip` : 'src';
  if (ranges.length <= MAX_INLINE_RANGES) return `${subject} ${ranges.join(' ')}`;
  let file = rangeFiles.get(ranges);
  if (!file) {
    const content = `${ranges.join('\n')}\n`;
    rangeFiles.set(ranges, (file = { path: `lists/${digest(content)}.txt`, content }));
  }
  const { path, content } = file;
  section.output.chargeOnce(path, () => ranges.length * COST.row);
  return `${subject} -f ${section.output.largeFile(path, () => content, section.owner)}`;
}

function textTests({ test, value, texts, anyCase }: Condition & { test: 'equals' | 'begins' }, section: Section) {
  const sample = word(sampleOf(value, section));
  const words = texts.filter((text) => text !== '').map(word);
  // An empty text cannot be a word of a config.
  const tests = words.length < texts.length ? [`${sample} -m ${test === 'equals' ? 'len 0' : 'found'}`] : [];
  for (let start = 0; start < words.length; start += TEXTS_PER_LINE) {
    const patterns = words.slice(start, start + TEXTS_PER_LINE).join(' ');
    tests.push(`${sample}${anyCase ? ' -i' : ''} -m ${test === 'equals' ? 'str' : 'beg'} -- ${patterns}`);
  }
  return tests;
}

/** One ACL term, such as `!{ path -m beg /a }`. What does not fit into one gets an ACL or a variable first. */
function termOf(condition: Condition, section: Section): string {
  switch (condition.test) {
    case 'all':
    case 'any':
      if (condition.of.length === 0) return condition.test === 'all' ? 'TRUE' : 'FALSE';
      return flagOf(condition, section);
    case 'not':
      return `!${termOf(condition.of, section)}`.replace(/^!!/, '');
    case 'present':
      return `{ ${word(sampleOf(condition.value, section))} -m found }`;
    case 'equals':
    case 'begins': {
      const tests = textTests(condition, section);
      if (tests.length === 0) return 'FALSE';
      // A lone brace would end an anonymous ACL, however it is quoted.
      const inline = tests.length === 1 && condition.texts.length <= 3 && !condition.texts.includes('}');
      return inline ? `{ ${tests.join('')} }` : section.acl('text', tests);
    }
    case 'matches': {
      const { value, pattern, anyCase } = condition;
      return `{ ${word(sampleOf(value, section))}${anyCase ? ' -i' : ''} -m reg ${word(patternOf(pattern, section))} }`;
    }
    case 'same':
      return `{ ${word(`${sampleOf(condition.value, section)},strcmp(${variableName(condition.variable)})`)} -m int 0 }`;
    case 'longer':
      return `{ ${word(sampleOf(condition.value, section))} -m len gt ${condition.length} }`;
    case 'between':
      return `{ ${word(sampleOf(condition.value, section))} -m int ${condition.min}:${condition.max ?? ''} }`;
    case 'address':
      return condition.ranges.length > 0 ? section.acl('address', [addressTest(condition, section)]) : 'FALSE';
    case 'password': {
      const name = `users:${digest(JSON.stringify(condition.users))}`;
      section.output.section(name, TEMPLATES.users({ name, users: condition.users }), section.owner);
      return `{ http_auth(${name}) }`;
    }
    case 'valid-token':
      return '{ var(txn.valid) -m found }';
    case 'chance':
      return `{ rand(1000000000) lt ${Math.round(condition.share * 1e9)} }`;
    case 'tls':
      return '{ ssl_fc }';
    case 'handshake-authority':
      return `{ var(txn.ca) -m str ${condition.id} }`;
    case 'certificate-presented':
      return '{ ssl_c_used }';
    case 'certificate-faulty': {
      const depth = condition.maxDepth === undefined ? [] : [`x-ssl_c_depth gt ${condition.maxDepth}`];
      return section.acl('faulty', ['ssl_c_verify gt 0', 'ssl_c_ca_err gt 0', 'ssl_c_err gt 0', ...depth]);
    }
    case 'unusual-path':
      return '{ var(txn.odd) -m found }';
  }
}

function membersOf(condition: Condition): Condition[] {
  if (condition.test === 'all') return condition.of.flatMap(membersOf);
  if (condition.test === 'not' && condition.of.test === 'any') return condition.of.of.map(not).flatMap(membersOf);
  return [condition];
}

/** ACL terms that all hold exactly when the condition does. */
export function termsOf(condition: Condition, section: Section): string[] {
  const members = membersOf(condition);
  if (members.length > TERMS_PER_RULE) return [`!${flagOf({ test: 'any', of: members.map(not) }, section)}`];
  return members.map((member) => termOf(member, section));
}

/** Tests the condition here, and returns a term for the result. The rules grow in step with it, however it nests. */
export function flagOf(condition: Condition, section: Section): string {
  const flag = section.flag();
  const term = `{ var(${flag}) -m found }`;
  for (const [index, member] of (condition.test === 'any' ? condition.of : [condition]).entries()) {
    section.rule(`set-var(${flag}) bool(1)`, ...(index > 0 ? [`!${term}`] : []), ...termsOf(member, section));
  }
  return term;
}
