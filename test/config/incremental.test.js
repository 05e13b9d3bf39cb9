import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ConfigLoader } from '../../proxy/config/loader.ts';
import { language } from '../../proxy/language.ts';
import { selfSigned } from '../support/certificates.js';
import { runs } from '../support/property-runs.js';
import { names, reloader } from './reloader.js';

test('a reload compiles only the sections whose text, defaults or files changed', () => {
  const { dir, reload } = reloader();
  const map = join(dir, 'a.map');
  const text = (retries, timeout) =>
    `defaults\n timeout server ${timeout}\nbackend a\n acl x src -f ${map}\nbackend b\n retries ${retries}\ndefaults\nbackend c\n`;
  writeFileSync(map, '10.0.0.1\n');
  reload(text(1, 1));
  expect(names(reload(text(1, 1)).copy.added)).toEqual([]);
  expect(names(reload(text(2, 1)).copy.added)).toEqual(['b']);
  expect(names(reload(text(2, 2)).copy.added)).toEqual(['a', 'b']);
  writeFileSync(map, '10.0.0.2\n');
  expect(names(reload(text(2, 2)).copy.added)).toEqual(['a']);
  expect(names(reload(text(2, 2).replace('backend c\n', '')).copy.removed)).toEqual(['c']);
});

test('a crt-list outlives an edit of its frontend, but not of anything that it was made from', async () => {
  const { dir, reload } = reloader();
  const [first, second] = [await selfSigned('first.test'), await selfSigned('second.test')];
  const write = (name, content) => writeFileSync(join(dir, name), content);
  let edits = 0;
  const load = (above = '') =>
    reload(`global\n default-path config\n${above}frontend f\n bind :443 ssl crt-list a.list\n maxconn ${++edits}\n`);
  const listsOf = ({ loaded, copy }) =>
    [loaded.change, copy].map(({ config }) => config.frontends.get('f').binds[0].tls.lists[0]);
  const hosts = (result) => listsOf(result).map(({ entries }) => entries[0].pair.leaf.hostNames[0]);
  write('a.list', 'a.pem\n');
  write('a.pem', first.pem);
  write('b.pem', first.pem);
  const [before, after] = [listsOf(load()), listsOf(load())];
  for (const side of [0, 1]) expect(after[side]).toBe(before[side]);

  write('a.pem', second.pem);
  edits--;
  expect(hosts(load())).toEqual(['second.test', 'second.test']);
  write('a.pem', 'broken');
  for (const { loaded } of [load(), load()]) expect(loaded.diagnostics[0].message).toContain('crt-list a.list:1');

  write('a.pem', second.pem);
  write('a.list', '@/site\n');
  expect(hosts(load('crt-store\n load crt a.pem alias site\n'))).toEqual(['second.test', 'second.test']);
  expect(hosts(load('crt-store\n load crt b.pem alias site\n'))).toEqual(['first.test', 'first.test']);
});

test('in a long file, an edit leaves the sections around it alone and moves their lines', () => {
  const { reload } = reloader();
  const text = (extra) =>
    Array.from({ length: 1000 }, (_, index) => `backend b${index}\n retries 1\n${index === 500 ? extra : ''}`).join('');
  const first = reload(text(''));
  const { loaded, copy } = reload(text(' retries 2\nbackend new\n'));
  for (const { added, removed, config } of [loaded.change, copy]) {
    expect([names(added), names(removed)]).toEqual([['b500', 'new'], ['b500']]);
    expect(config.backends.get('b999').place.line).toBe(2001);
  }
  const { groups } = loaded.snapshot;
  expect(groups.length).toBeGreaterThan(15);
  expect(groups.filter((group) => !first.loaded.snapshot.groups.includes(group)).length).toBe(1);
});

test('a proxy that an old stream holds keeps none of the later configs alive', async () => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const { reload } = reloader();
  // Each edit leaves one of two neighbours as it was.
  const edit = (step) => reload(`backend a\n retries ${step >> 1}\nbackend b\n retries ${(step + 1) >> 1}\n`);
  const addedBy = ({ loaded, copy }) => [...loaded.change.added, ...copy.added];
  const held = addedBy(edit(0));
  const later = [1, 2, 3, 4].flatMap((step) => addedBy(edit(step)).map((proxy) => new WeakRef(proxy)));
  for (const step of [5, 6, 7]) edit(step);
  await nextTurn();
  collect();
  expect(later.map((proxy) => proxy.deref()?.name)).toEqual(Array.from({ length: 8 }));
  expect(names(held)).toEqual(['a', 'b', 'a', 'b']);
});

test('after any series of edits, refused ones too, the result is that of a first load', () => {
  const backends = (prefix, length) => Array.from({ length }, (_, index) => `backend ${prefix}${index}\n`);
  const extras = (list) => [
    '  retries 1\n',
    '  retries 2\n',
    '  retries 22\n',
    '  retries 3',
    '\n',
    '# note\n',
    '  oops\n',
    `  acl listed src -f ${list}\n`,
    '  bind :1\n',
    'defaults\n',
    'defaults\n  retries 8\n',
    'defaults named\n  retries 9\n',
    'backend heir from named\n',
    'frontend front\n',
    'userlist users\n',
    'global\n  setenv NOTE set\n',
    '.if 0\nbackend z\n.endif\n',
    '.if 0\n',
    '.endif\n',
    '  description "${.LINE}${NOTE}"\n',
  ];
  const edit = fc.record({
    at: fc.nat(400),
    remove: fc.oneof(fc.nat(3), fc.nat(80)),
    insert: fc.array(fc.nat(29), { maxLength: 3 }),
    also: fc.constantFrom('nothing', 'nothing', 'put back', 'skip', 'edit list', 'break list'),
  });
  const outline = (config) =>
    config?.proxies.map(({ name, place, forward, description }) => [name, place.line, forward.retries, description]);
  const view = ({ diagnostics, change }) => [
    diagnostics.map(({ place, message }) => [place?.line, message]),
    outline(change?.config),
  ];
  const property = fc.property(fc.array(edit, { maxLength: 12, size: 'max' }), (edits) => {
    const { dir, path, reload } = reloader();
    const list = join(dir, 'a.lst');
    const pieces = [...extras(list), ...backends('new', 10)];
    let good = backends('old', 200);
    const live = new Set();
    for (const { at, remove, insert, also } of [{ at: 0, remove: 0, insert: [], also: 'edit list' }, ...edits]) {
      const lines = [...good];
      const removed = lines.splice(at % good.length, remove, ...insert.map((index) => pieces[index]));
      if (also === 'put back') lines.unshift(...removed);
      if (also === 'skip') lines.splice(at % good.length, 0, '.if 0\n', ...removed, '.endif\n');
      if (also.endsWith('list')) writeFileSync(list, also === 'edit list' ? `10.0.0.${remove}\n` : 'no address\n');
      const { loaded, copy } = reload(lines.join(''));
      expect(view(loaded)).toEqual(view(new ConfigLoader(language).load([path], null)));
      if (!copy) continue;
      if (lines.length > 0) good = lines;
      expect(outline(copy.config)).toEqual(outline(loaded.change.config));
      for (const proxy of copy.removed) expect(live.delete(proxy)).toBe(true);
      for (const proxy of copy.added) live.add(proxy);
      expect(live.size).toBe(copy.config.proxies.filter((proxy) => live.has(proxy)).length);
      expect(live.size).toBe(copy.config.proxies.length);
    }
  });
  fc.assert(property, runs(150));
});

test('lines under .if are read again only if their meaning can change', () => {
  const { reload } = reloader();
  const filler = Array.from({ length: 300 }, (_, index) => `backend filler-${index}\n`).join('');
  const text = (top, test, name) =>
    `global\n${top}\n${filler}backend b\n.if ${test}\n description yes\n.endif\n${filler.replaceAll('filler', name)}`;
  const holds = (...parts) =>
    reload(text(...parts))
      .copy.config.backends.get('b')
      .place.source.text.includes('yes');
  expect([holds('', 'enabled(POLL)', 'x'), holds(' nopoll', 'enabled(POLL)', 'x')]).toEqual([true, false]);
  // Now the group with the switch is the one that is kept.
  expect(holds(' nopoll', 'enabled(POLL)', 'y')).toBe(false);
  expect([holds(' setenv ON 1', 'defined(ON)', 'y'), holds(' setenv ON 1', 'defined(ON)', 'z')]).toEqual([true, true]);
  expect(holds('', 'defined(ON)', 'z')).toBe(false);

  expect(holds('', 'feature(FAIRLEAD)', 'z')).toBe(true);
  expect(reload(text('', 'feature(FAIRLEAD)', 'z')).update.groups.size).toBe(0);
});
