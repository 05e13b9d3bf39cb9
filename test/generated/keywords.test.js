import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { language } from '../../proxy/language.ts';
import { SET_KEYWORDS } from '../../proxy/core/action.ts';
import { PREDEFINED_ACLS } from '../../proxy/expressions/condition.ts';
import { INITIAL_ACTIONS } from '../../proxy/features/quic/settings.ts';
import { AGENT_KEYWORDS, GROUP_KEYWORDS, MESSAGE_KEYWORDS } from '../../proxy/features/spoe/file-keywords.ts';
import { HAPROXY_KEYWORDS } from './haproxy-keywords.js';

const code = (text) => `\`${text}\``;
const table = (heads, rows) =>
  [heads, heads.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`)
    .join('\n');
const page = (title, ...blocks) =>
  `${[`# ${title}`, '<!-- Generated from the keyword tables by `npm run generate`. -->', ...blocks.filter(Boolean)].join('\n\n')}\n`;
const usage = ({ name, args }) => code(`${name}${args && !/^(\[?\(|<n>)/.test(args) ? ' ' : ''}${args}`);
const call = ({ name, args }) => code(args === '' || /^\[?\(/.test(args) ? name + args : `${name}(${args})`);

/** The table of the rows that do something, and a line for the hints. `columns` go between the keyword and its sentence. */
function reference(rows, columns = {}, show = usage) {
  const sorted = rows.toSorted((a, b) => (a.name < b.name ? -1 : Number(a.name > b.name)));
  const hints = sorted.filter(({ hint }) => hint).map(({ name }) => code(name));
  const cells = (row) => [show(row), ...Object.values(columns).map((cell) => cell(row)), row.doc];
  const working = table(
    ['keyword', ...Object.keys(columns), 'what it does'],
    sorted.filter(({ hint }) => !hint).map(cells),
  );
  return hints.length > 0
    ? `${working}\n\nTuning hints, accepted with a warning and without effect: ${hints.join(', ')}.`
    : working;
}

const SIDES = { d: 'defaults', f: 'frontend', b: 'backend' };
const sections = [...language.sections.values()].map(({ type }) => type);
const TABLES = {
  ...Object.fromEntries(Object.keys(HAPROXY_KEYWORDS).map((key) => [key, language[key].rows])),
  actions: language.actions,
};

/** Whether the name is this row's, followed by one of its arguments: `persist rdp-cookie`. */
const isArgumentOf = (row, name) =>
  name.startsWith(`${row.name} `) && row.args.includes(name.slice(row.name.length + 1));

function missing(key) {
  const statsSocket = TABLES.global.find(({ name }) => name === 'stats socket');
  const has = (name) =>
    (key === 'bind' && statsSocket.args.includes(`[${name} `)) ||
    (key === 'actions' && INITIAL_ACTIONS.includes(name)) ||
    TABLES[key].some(
      (row) =>
        row.name === name ||
        row.name.startsWith(`${name} `) ||
        isArgumentOf(row, name) ||
        (row.suffix === 'number' && row.name === name.replace(/\d+$/, '')),
    );
  return HAPROXY_KEYWORDS[key].filter((name) => !has(name));
}

const TITLES = {
  global: 'Global keywords',
  proxy: 'Proxy keywords',
  bind: 'Bind options',
  server: 'Server options',
  actions: 'Actions',
  fetches: 'Fetches',
  converters: 'Converters',
  commands: 'Runtime commands',
};

const PAGES = {
  global: () => page(TITLES.global, reference(TABLES.global)),
  proxy: () =>
    page(
      TITLES.proxy,
      'A `listen` section takes the keywords of both a frontend and a backend.',
      reference(TABLES.proxy, {
        where: ({ where }) =>
          where
            .split('')
            .map((side) => SIDES[side])
            .join(', '),
      }),
    ),
  bind: () => page(TITLES.bind, reference(TABLES.bind)),
  server: () =>
    page(TITLES.server, 'For `server`, `default-server` and `server-template` lines.', reference(TABLES.server)),
  actions: () =>
    page(
      TITLES.actions,
      reference(TABLES.actions, { 'rule sets': ({ sets }) => sets.map((set) => SET_KEYWORDS[set] ?? set).join(', ') }),
    ),
  fetches: () =>
    page(
      TITLES.fetches,
      reference(TABLES.fetches, { type: ({ type }) => type, 'known from': ({ needs }) => needs }, call),
      '## ACL keywords',
      'Each stands for a fetch with a match method.',
      table(
        ['fetch', 'keywords'],
        TABLES.fetches
          .filter(({ acls }) => Object.keys(acls ?? {}).length > 0)
          .map(({ name, acls }) => [code(name), Object.keys(acls).map(code).join(', ')]),
      ),
      '## Predefined ACLs',
      table(
        ['name', 'definition'],
        [...PREDEFINED_ACLS].map((pair) => pair.map(code)),
      ),
      '## Log-format aliases',
      table(
        ['alias', 'what it gives'],
        [...language.aliases].map(([name, { doc }]) => [code(`%${name}`), doc]),
      ),
    ),
  converters: () =>
    page(TITLES.converters, reference(TABLES.converters, { types: ({ input, type }) => `${input} → ${type}` }, call)),
  commands: () => page(TITLES.commands, reference(TABLES.commands, { level: ({ level }) => level })),
  spoe: () =>
    page(
      'The file of an SPOE filter',
      ...Object.entries({ agent: AGENT_KEYWORDS, message: MESSAGE_KEYWORDS, group: GROUP_KEYWORDS }).flatMap(
        ([kind, rows]) => [`## ${code(`spoe-${kind} <name>`)}`, reference(rows)],
      ),
    ),
  sections: () =>
    page('Other sections', ...sections.flatMap((type) => [`## ${usage(type)}`, type.doc, reference(type.keywords)])),
  README: () =>
    page(
      'Keyword reference',
      table(
        ['table', 'implemented', 'hints'],
        Object.entries(TITLES).map(([key, title]) => {
          const hints = TABLES[key].filter(({ hint }) => hint).length;
          return [`[${title}](${key}.md)`, `${TABLES[key].length - hints}`, `${hints}`];
        }),
      ),
      '[The file of an SPOE filter](spoe.md).',
      `[Other sections](sections.md): ${sections.map(({ name }) => code(name)).join(', ')}.`,
      '## What is missing',
      'A keyword that is not in these tables is an error, with its file and line. These names of HAProxy 3.4 are ' +
        'missing; [Differences from HAProxy](../differences.md) says why.',
      table(
        ['table', 'missing'],
        Object.entries(TITLES).map(([key, title]) => [title, missing(key).map(code).join(', ') || 'none']),
      ),
    ),
};

test.each(Object.keys(PAGES))('the reference page %s is up to date', async (name) => {
  await expect(PAGES[name]()).toMatchFileSnapshot(`../../docs/proxy/reference/${name}.md`);
});

// The hints have one test for all of them, which reads the tables.
test('every keyword appears in a test', () => {
  const root = join(import.meta.dirname, '..');
  const files = readdirSync(root, { recursive: true }).filter(
    (name) => /\.(js|vtc|cfg)$/.test(name) && !/^(generated|bench|fuzz)/.test(name),
  );
  const text = files.map((name) => readFileSync(join(root, name), 'utf8')).join('\n');
  const appears = ({ name, suffix }) =>
    new RegExp(
      `(?<![\\w.-])${name.replace(/[.*+?()[\]]/g, '\\$&').replace('<name>', '\\w+')}${suffix === 'number' ? '' : '(?![\\w-]|\\.\\w)'}`,
    ).test(text);
  // The counters of stick tables are one list under several prefixes, and are tested from that list.
  const isCounter = ({ name }) => /^(sc\d?|src|table)_/.test(name) && text.includes(name.replace(/^[^_]+_/, ''));
  const tables = { ...TABLES, ...Object.fromEntries(sections.map((type) => [type.name, type.keywords])) };
  const untested = Object.entries(tables).map(([key, rows]) => [
    key,
    rows
      .filter((row) => !row.hint && !appears(row) && !isCounter(row))
      .map(({ name }) => name)
      .join(', '),
  ]);
  expect(Object.fromEntries(untested.filter(([, names]) => names))).toEqual({});
});
