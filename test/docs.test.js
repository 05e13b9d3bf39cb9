import { existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { formatDiagnostic } from '../proxy/config/diagnostics.ts';
import { ConfigLoader } from '../proxy/config/loader.ts';
import { language } from '../proxy/language.ts';
import { createCa, selfSigned } from './support/certificates.js';
import { tempDir } from './support/index.js';
import { mmdb } from './support/mmdb.js';

const ROOT = join(import.meta.dirname, '..');
const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' }).map((name) => `docs/${name}`),
].filter((name) => name.endsWith('.md'));
const FENCE = /^ *```(\w*)\n([^]*?)^ *```$/gm;

const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const proseOf = (page) => read(page).replace(FENCE, '');

/** As GitHub derives them from headings. */
function anchorsOf(page) {
  return [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function linksOf(page) {
  const text = proseOf(page).replace(/`[^`\n]*`/g, '');
  return [...text.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    target: path ? join(dirname(page), path) : page,
    anchor,
  }));
}

test('every relative link leads to a file and a heading', () => {
  const isBroken = ({ target, anchor }) =>
    !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
  expect(
    PAGES.flatMap((page) =>
      linksOf(page)
        .filter(isBroken)
        .map((link) => ({ page, ...link })),
    ),
  ).toEqual([]);
});

test('every page can be reached from the README', () => {
  const reached = new Set(['README.md']);
  for (const page of reached) for (const { target } of linksOf(page)) if (PAGES.includes(target)) reached.add(target);
  expect(PAGES.filter((page) => !reached.has(page))).toEqual([]);
});

test('each area links to its section of the one page of differences from HAProxy', () => {
  const differences = 'docs/proxy/differences.md';
  const pages = PAGES.filter((page) => page !== differences && anchorsOf(page).includes('differences-from-haproxy'));
  const linked = pages.filter((page) => linksOf(page).some(({ target, anchor }) => target === differences && anchor));
  expect(linked).toEqual(pages);
});

const identity = await selfSigned('example.com');
const authority = await createCa();
/** What to put in a file that an example names, by its ending. */
const FILES = {
  pem: identity.pem,
  crt: identity.cert,
  key: identity.key,
  map: '',
  mmdb: mmdb({}),
  crl: await authority.crl(),
};

/** Examples leave out the defaults, the backends that they only name, and their files. */
function complete(example, dir, page) {
  const text = example.replace(/(?<= )\/(etc|var|run)\b[\w/-]*(?=\/| |$)/gm, dir);
  writeFileSync(join(dir, 'site.pem'), identity.pem);
  for (const [name, ending] of text.matchAll(/[\w-]+\.(pem|crt|key|map|mmdb|crl)\b/g))
    writeFileSync(join(dir, name), FILES[ending]);
  for (const [, , body] of read(page).matchAll(FENCE)) {
    const name = /^(?:#|--) ([\w.]+)\n/.exec(body)?.[1];
    if (name) writeFileSync(join(dir, name), body);
  }
  const named = [...text.matchAll(/(?:default_backend|use_backend|x-subrequest|x-error-backend|x-mirror) (\w+)/g)];
  const absent = named.map(([, name]) => name).filter((name) => !new RegExp(`^backend ${name}$`, 'm').test(text));
  const isSection = !/^( |http-)/.test(text);
  return [
    `global\n  default-path origin ${dir}\ndefaults\n  mode http`,
    isSection ? text : `frontend web\n  bind :80\n${text}`,
    ...absent.map((name) => `backend ${name}`),
    '',
  ].join('\n');
}

const EXAMPLES = PAGES.flatMap((page) =>
  [...read(page).matchAll(FENCE)]
    .filter(([, kind, text]) => kind === 'haproxy' && !text.startsWith('# '))
    .map(([, , text], index) => [page, index + 1, text]),
);

test.each(EXAMPLES)('%s: config example %i loads', (page, _, example) => {
  const path = join(tempDir(), 'haproxy.cfg');
  writeFileSync(path, complete(example, tempDir(), page));
  const { diagnostics, change } = new ConfigLoader(language).load([path], null);
  expect(change, diagnostics.map((each) => formatDiagnostic(each)).join('\n')).not.toBeNull();
});
