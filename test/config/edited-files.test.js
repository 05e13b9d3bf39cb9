import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { applyEdits, editsBetween } from '../../proxy/config/line-edits.ts';
import { startProxy } from '../support/index.js';
import { runs } from '../support/property-runs.js';
import { reloader } from './reloader.js';

const filler = Array.from({ length: 1000 }, (_, index) => `/filler-${index}/ filler-${index}\n`);
const frontend = (map) => `frontend f\n mode http\n bind :80\n use_backend %[path,map_beg(${map})]\n`;
const matcherOf = ({ config }) => config.frontends.get('f').listUses[0].list.matchers[0];

test('edits turn any file into any other', () => {
  const file = fc.string({ unit: fc.constantFrom('a', 'b', '\n', '\xff'), maxLength: 40 });
  const property = fc.property(file, file, (...texts) => {
    const [before, after] = texts.map((text) => Buffer.from(text, 'latin1'));
    expect(applyEdits(before, editsBetween(before, after))).toEqual(after);
  });
  fc.assert(property, runs(2000));
});

test('a worker gets only the changed lines of a long map, also under a new name, and parses only those', () => {
  const { dir, reload } = reloader();
  const load = (name, lines) => {
    writeFileSync(join(dir, name), lines.join(''));
    return reload(frontend(join(dir, name)));
  };
  const before = matcherOf(load('a.map', filler).copy);
  const { update, copy } = load('b.map', ['/first one\n', ...filler.toSpliced(500, 1), '/last two']);
  expect(JSON.stringify(update.files).length).toBeLessThan(500);
  const found = (matcher) =>
    ['/first', '/last', '/filler-500/', '/filler-501/'].map((path) => matcher.find(path)?.value);
  const expected = ['one', 'two', undefined, 'filler-501'];
  expect(found(matcherOf(copy))).toEqual(expected);
  expect(found(before)).toEqual([undefined, undefined, 'filler-500', 'filler-501']);
  expect(matcherOf(copy).index.table).toBe(before.index.table);

  for (let count = 0; count < 2000; count++) expect(found(matcherOf(copy))).toEqual(expected);
  expect(matcherOf(copy).index.table).not.toBe(before.index.table);
});

test('after any series of edits to a long map, the first of the longest prefixes is found', () => {
  const keys = ['/', '/a', '/a/', '/a/b', '/a/b/c', '/b', '/filler-1', '/filler-1/', '/filler-1/x'];
  const line = fc.oneof(
    { weight: 5, arbitrary: fc.tuple(fc.constantFrom(...keys), fc.nat(9)).map(([key, value]) => `${key} v${value}\n`) },
    fc.constantFrom('# /a note\n', '\n', '  /b  indented\r\n'),
  );
  const splice = fc.tuple(fc.oneof(fc.nat(4), fc.nat(1000)), fc.nat(2), fc.array(line, { maxLength: 2 }));
  const property = fc.property(fc.array(fc.array(splice, { maxLength: 3 }), { minLength: 2 }), (versions) => {
    const { dir, reload } = reloader();
    const lines = [...filler];
    for (const [version, splices] of versions.entries()) {
      for (const [at, count, added] of splices) lines.splice(at, count, ...added);
      const map = join(dir, `${version >> 1}.map`);
      writeFileSync(map, lines.join(''));
      const matcher = matcherOf(reload(frontend(map)).copy);
      const rows = lines.map((each) => each.trim().split(/ +/)).filter(([key]) => key.startsWith('/'));
      for (const path of [...keys, '/a/b/c/d', '/filler-3/', '/c']) {
        const fitting = rows.filter(([key]) => path.startsWith(key)).sort(([a], [b]) => b.length - a.length);
        expect(matcher.find(path)?.value).toBe(fitting[0]?.[1]);
      }
    }
  });
  fc.assert(property, runs(100));
});

test('an edited map can be changed at run time, until the next reload', async () => {
  const config = 'listen web\n  bind 127.0.0.1:{{port}}\n  http-request return hdr x-to %[path,map_beg(a.map,none)]';
  const proxy = await startProxy({ config, files: { 'a.map': filler.join('') } });
  const answers = () =>
    Promise.all(['/new', '/added'].map(async (path) => (await proxy.request(path)).headers['x-to']));
  const edit = async (line) => {
    writeFileSync(join(proxy.dir, 'a.map'), [line, ...filler].join(''));
    expect((await proxy.reload(config)).ok).toBe(true);
  };
  await edit('/new one\n');
  await proxy.command('add map a.map /added two');
  expect(await answers()).toEqual(['one', 'two']);
  await edit('/new three\n');
  expect(await answers()).toEqual(['three', 'none']);
});
