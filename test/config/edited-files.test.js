import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { applyEdits, editsBetween } from '../../proxy/config/line-edits.ts';
import { connect, eventually, startProxy } from '../support/index.js';
import { runs } from '../support/property-runs.js';
import { names, reloader } from './reloader.js';

const filler = Array.from({ length: 1000 }, (_, index) => `/filler-${index}/ filler-${index}\n`);
const frontend = (map) => `frontend f\n mode http\n bind :80\n use_backend %[path,map_beg(${map})]\n`;
const matcherOf = ({ config }) => config.frontends.get('f').listUses[0].list.in(config);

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

test('a frontend is compiled again only if more than its map has changed', () => {
  const { dir, reload } = reloader();
  for (const name of ['a', 'b']) writeFileSync(join(dir, name), `/ ${name}\n`);
  writeFileSync(join(dir, 'bad'), '/ x\n');
  const text = (line) => `frontend f\n mode http\n bind :80\n ${line.replaceAll('DIR', dir)}\n`;
  const recompiles = (before, after) => {
    reload(text(before));
    const { loaded, copy } = reload(text(after));
    expect(names(copy.added)).toEqual(names(loaded.change.added));
    return copy.added.length > 0;
  };
  const [a, b] = ['a', 'b'].map((name) => `use_backend %[path,map_beg(DIR/${name})]`);
  expect(recompiles(a, b)).toBe(false);
  expect(recompiles(a, `${b} if TRUE`)).toBe(true);
  expect(recompiles(a, a.replace('/a)', '/a,other)'))).toBe(true);
  expect(recompiles(`${a} if { path -f DIR/a }`, `${b} if { path -f DIR/b }`)).toBe(true);
  expect(recompiles(`${a}\n acl x path -f DIR/a`, `${b}\n acl x path -f DIR/b`)).toBe(true);
  expect(recompiles(`${a}\n acl x str(DIR/a) 1`, `${b}\n acl x str(DIR/b) 1`)).toBe(true);

  writeFileSync(join(dir, 'numbers'), '/ 1\n');
  const number = (name) => text(`http-request set-var(txn.n) path,map_beg_int(DIR/${name})`);
  reload(number('numbers'));
  const faults = (config) => reload(config).loaded.diagnostics.map(({ place, message }) => `${place.line} ${message}`);
  expect(faults(number('bad'))).toEqual([expect.stringMatching(/^4 .*at line 1 of '.*bad'/)]);
  expect(faults(number('gone'))).toEqual([expect.stringMatching(/^4 .*cannot read '.*gone'/)]);
  writeFileSync(join(dir, 'gone'), '/ 2\n');
  expect(faults(number('gone'))).toEqual([]);
});

test('a request keeps the map that it began with, and the runtime API knows the new one and its line', async () => {
  const config = (map, above = '') => `${above}
    frontend web
      bind 127.0.0.1:{{port}}
      http-request wait-for-body time 30s
      http-request return hdr x-to %[path,map_beg(${map})]`;
  const proxy = await startProxy({ config: config('a.map'), files: { 'a.map': '/ old\n', 'b.map': '/ new\n' } });
  const lineOf = async (name) =>
    Number(new RegExp(`\\(${name}\\).* line (\\d+)`).exec(await proxy.command('show map'))[1]);
  const line = await lineOf('a.map');
  const waiting = await connect(proxy.port);
  waiting.send('POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 1\r\n\r\n');
  await eventually(async () => expect(await proxy.command('show sess')).toContain('fe=web'));
  expect((await proxy.reload(config('b.map', '\n    backend one\n    backend two'))).ok).toBe(true);
  expect((await proxy.request('/')).headers['x-to']).toBe('new');
  expect((await waiting.send('x').response()).headers['x-to']).toBe('old');
  expect(await lineOf('b.map')).toBe(line + 2);
  expect(await proxy.command('show map')).not.toContain('a.map');
  await proxy.command('set map b.map / edited');
  expect((await proxy.request('/')).headers['x-to']).toBe('edited');
});
