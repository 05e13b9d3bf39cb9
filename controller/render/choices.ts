/**
 * Chooses between the routes of one path, and between the backends of one route.
 *
 * A backend cannot hand a request to another, so the frontends must choose. To keep them the same for any number of
 * routes, the conditions are data in a map. The path's look-up gives the name of a backend, or a choice such as
 * `~hs3f9c…:x-env`: "read the header x-env". The frontend reads what the choice names, and looks the choice and the value
 * up together, which gives a backend or the next choice.
 */
import { NOT_FOUND } from '../model/listeners.ts';
import { type Owner, digest } from '../model/names.ts';
import type { Match, Route } from '../model/routes.ts';
import type { Contribution, HostTable, TableFeature } from './output.ts';
import { bounded, word } from './quote.ts';
import { converterOf } from './rules/values.ts';

/** Enough for a cookie, a header, another cookie and a weight, so that canaries never change the frontends. */
const USUAL_DEPTH = 4;
/** Weights divide the numbers of nine digits among them. */
const NUMBERS = 1_000_000_000;

/** Returns group 2, or nothing. The subject is a name and a colon, then the text in which to find that name as `\1`. */
function find(variable: string, pattern: string, anyCase = false): string {
  const search = converterOf({ apply: 'replace', pattern: `(?s)^([^:]+):(?:${pattern})?.*`, by: '\\2', anyCase });
  return `var(txn.route),field(2,:),concat(:,${variable}),${search}`;
}

/** Each sample is empty if the value is absent. Otherwise it is `mark`, then the value. */
const READERS = {
  header: { letter: 'h', mark: ' ', sample: find('txn.headers', '(?:[^\\n]*\\n)*?\\1:( [^\\r]*)', true) },
  cookie: {
    letter: 'c',
    mark: '=',
    sample: find('txn.headers', '(?:[^\\n]*\\n)*?(?i:cookie):(?:[^\\r]*?;)?? *\\1(=[^;\\r]*)'),
  },
  query: { letter: 'q', mark: '=', sample: find('txn.query', '(?:[^&]*&)*?\\1(=[^&]*)') },
  method: { letter: 'm', mark: '=', sample: 'method,regsub(^,=)' },
  path: { letter: 'p', mark: '=', sample: 'var(txn.path),regsub(^,=)' },
  weight: { letter: 'w', mark: '1', sample: `rand(${NUMBERS}),add(${NUMBERS})` },
};

/** The frontends have rules for these only while some choice reads them. */
const isRare = (read: string): read is 'query' | 'method' | 'path' => ['query', 'method', 'path'].includes(read);

type Subject = { read: keyof typeof READERS; name?: string };
type Test = { test: 'present' } | { test: 'equals' | 'begins'; text: string } | { test: 'matches'; pattern: string };

/** A backend or a choice, with the most look-ups that it takes to get from there to a backend. */
interface Target {
  name: string;
  depth: number;
}

interface Branch {
  test: Test;
  target: Target;
  owner: Owner;
}

const nameOf = (subject: Subject): string =>
  (subject.read === 'header' ? subject.name?.toLowerCase() : subject.name) ?? '';

/** In hexadecimal, because a key cannot hold a space. A dot marks the end of the value. */
function keyOf(test: Exclude<Test, { test: 'matches' }>, mark: string): string {
  const text = mark + (test.test === 'present' ? '' : test.text);
  return `=${Buffer.from(text).toString('hex').toUpperCase()}${test.test === 'equals' ? '.' : ''}`;
}

/** The value has a line of its own in the subject, so the pattern's anchors still mean its start and its end. */
function patternKeyOf(pattern: string): string {
  const spaceless = pattern.replace(/\\?\s|\\./gu, (found) =>
    found.endsWith(' ') ? '\\x20' : found === '\\A' ? '^' : found,
  );
  return `\\n.*?(?m:${spaceless})`;
}

/** The fewest beginnings of nine-digit numbers that cover `from` up to, but without, `to`. */
function prefixesOf(from: number, to: number): string[] {
  const prefixes: string[] = [];
  for (let start = from; start < to;) {
    let digits = 0;
    while (start % 10 ** (digits + 1) === 0 && start + 10 ** (digits + 1) <= to) digits++;
    prefixes.push(`${NUMBERS + start}`.slice(1, 10 - digits));
    start += 10 ** digits;
  }
  return prefixes;
}

class ChoiceWriter {
  constructor(
    private readonly table: HostTable,
    private readonly output: Contribution,
  ) {}

  /** From the last route to the first, since each choice names what follows it. */
  routes(routes: readonly Route[], last: Target = { name: NOT_FOUND, depth: 0 }): Target {
    return inGroups(routes).reduceRight((otherwise, group): Target => {
      const [{ owner, matches, backends }] = group;
      if (!matches[0]) return this.weighted(backends, owner);
      const byTest = new Map<string, { test: Match; rest: Route[] }>();
      for (const route of group) {
        const [test, ...others] = route.matches;
        if (!test) continue;
        const same = byTest.get(JSON.stringify(test)) ?? { test, rest: [] };
        same.rest.push({ ...route, matches: others });
        byTest.set(JSON.stringify(test), same);
      }
      const branches = [...byTest.values()].map(({ test, rest }) => ({
        test,
        target: this.routes(rest, otherwise),
        owner: rest[0]?.owner ?? owner,
      }));
      return this.choice(matches[0], branches, otherwise);
    }, last);
  }

  private weighted(backends: Route['backends'], owner: Owner): Target {
    const used = backends.filter(({ weight }) => weight > 0);
    const total = used.reduce((sum, { weight }) => sum + weight, 0);
    const last = { name: used.pop()?.name ?? NOT_FOUND, depth: 0 };
    let before = 0;
    const branches = used.flatMap(({ name, weight }) => {
      const [from = 0, to = 0] = [before, (before += weight)].map((sum) => Math.round((sum / total) * NUMBERS));
      return prefixesOf(from, to).map((text): Branch => ({
        test: { test: 'begins', text },
        target: { name, depth: 0 },
        owner,
      }));
    });
    return branches.length > 0 ? this.choice({ read: 'weight' }, branches, last) : last;
  }

  private choice(subject: Subject, branches: Branch[], otherwise: Target): Target {
    const { table, output } = this;
    const { letter, mark } = READERS[subject.read];
    const byStart = new Map<string, Branch>();
    const byPattern: [string, Branch][] = [];
    for (const branch of branches) {
      if (branch.test.test === 'matches') byPattern.push([patternKeyOf(branch.test.pattern), branch]);
      else {
        // The map prefers the longest key, so one that an earlier branch covers must be left out.
        const key = keyOf(branch.test, mark);
        if (!Array.from(key, (_, index) => key.slice(0, index + 1)).some((start) => byStart.has(start))) {
          byStart.set(key, branch);
        }
      }
    }
    const content = [...byStart, ...byPattern].map(([key, { target }]) => `${key} ${target.name}`);
    const id = `~${letter}${byPattern.length > 0 ? 'r' : 's'}${digest([nameOf(subject), ...content, otherwise.name].join('\n'), 16)}`;
    const name = `${id}:${nameOf(subject)}`;
    const owners = (lines: Iterable<[string, Branch]>) => [...lines].map(([, { owner }]) => owner);
    const lines = [...byStart].map(([key, { target }]) => `${name}${key} ${target.name}\n`);
    output.hold(table.choices, id, `${lines.join('')}${name} ${otherwise.name}\n`, owners(byStart));
    if (byPattern.length > 0) {
      const text = byPattern.map(([key, { target }]) => `${bounded(`^${id}${key}`)} ${target.name}\n`);
      output.hold(table.choicePatterns, id, text.join(''), owners(byPattern));
    }
    if (isRare(subject.read)) output.needIn(table, `choiceBy:${subject.read}`);
    const depth = branches.reduce((most, { target }) => Math.max(most, target.depth), otherwise.depth) + 1;
    return { name, depth };
  }
}

/**
 * Neighbours whose first tests read the same value become one choice, so a hundred of them cost what one does. A choice
 * takes one branch only. So a route with further tests joins it only if no value can pass two of its branches.
 */
function inGroups(routes: readonly Route[]): [Route, ...Route[]][] {
  const groups: [Route, ...Route[]][] = [];
  let open: { subject: string; exclusive: boolean; single: boolean } | undefined;
  for (const route of routes) {
    const [first, ...more] = route.matches;
    const subject = first ? `${first.read} ${nameOf(first)} ${first.test === 'matches'}` : '';
    const own = { subject, exclusive: first?.test === 'equals', single: more.length === 0 };
    const joined = open && { subject, exclusive: open.exclusive && own.exclusive, single: open.single && own.single };
    if (joined && open?.subject === subject && (joined.exclusive || joined.single)) {
      groups.at(-1)?.push(route);
      open = joined;
    } else {
      groups.push([route]);
      open = own;
    }
    // No request gets past a route without conditions.
    if (!first) break;
  }
  return groups;
}

/** Returns what the path's look-up gives: the name of a backend, or the first choice. */
export function renderChoices(routes: readonly Route[], table: HostTable, output: Contribution): string {
  const [first] = routes;
  if (first?.matches.length === 0 && first.backends.length === 1 && first.backends[0]?.weight) {
    return first.backends[0].name;
  }
  const { name, depth } = new ChoiceWriter(table, output).routes(routes);
  if (depth > USUAL_DEPTH) output.needIn(table, `choiceDepth:${depth}`);
  return name;
}

/** The frontend's rules that follow choices until `txn.route` names a backend. */
export function choiceRules(table: HostTable, maps: { starts: string; patterns: string | undefined }): string[] {
  const features = [...table.features.entries.keys()] as TableFeature[];
  const depth = Math.max(
    USUAL_DEPTH,
    ...features.map((feature) => Number(/^choiceDepth:(\d+)/.exec(feature)?.[1] ?? 0)),
  );
  const readers = Object.entries(READERS).filter(([read]) => !isRare(read) || features.includes(`choiceBy:${read}`));
  const byPattern = [
    'unset-var(txn.subject)',
    `set-var-fmt(txn.subject) ${word('%[var(txn.route),field(1,:)]\n%[var(txn.value),bytes(1)]')} if { var(txn.route),bytes(2,1) -m str r } { var(txn.value) -m len gt 0 }`,
  ];
  const round = [
    ...readers.map(
      ([, { letter, sample }]) => `set-var(txn.value) ${word(sample)} if { var(txn.route) -m beg ~${letter} }`,
    ),
    ...(maps.patterns ? byPattern : []),
    'set-var(txn.value) var(txn.value),concat(),hex',
    `set-var(txn.route) var(txn.route),concat(=,txn.value,.),map_beg(${maps.starts})`,
    ...(maps.patterns ? [`set-var(txn.route) var(txn.subject),map_reg(${maps.patterns})`] : []),
  ];
  const rules = [
    'allow unless undecided',
    'set-var(txn.headers) req.hdrs unless { var(txn.route) -m beg ~w }',
    ...(features.includes('choiceBy:query') ? ['set-var(txn.query) query'] : []),
    ...round,
    ...Array.from({ length: depth - 1 }, () => ['allow unless undecided', ...round]).flat(),
  ];
  return ['acl undecided var(txn.route) -m beg ~', ...rules.map((rule) => `http-request ${rule}`)];
}
