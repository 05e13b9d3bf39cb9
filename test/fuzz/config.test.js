import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ConfigLoader } from '../../proxy/config/loader.ts';
import { joinWords, splitWords } from '../../proxy/config/words.ts';
import { language } from '../../proxy/language.ts';
import { tempDir } from '../support/index.js';
import { runs } from '../support/property-runs.js';

const bytes = fc.string({
  unit: fc.integer({ min: 0, max: 255 }).map((code) => String.fromCharCode(code)),
  maxLength: 8,
});
const nameIn = (rows) => fc.constantFrom(...rows.map(({ name }) => name));
const atom = fc.constantFrom(
  ...`0 1 -1 99999999999999999999 1s 10k a a.b txn.a :80 127.0.0.1:80 ::1 10.0.0.0/8 / * if unless { } ! || -m -i -f -- on str reg
      %[ %[src] %ci %{+Q}o ( ) , "" "$A" \\ constructor __proto__ [ (a|b)+ status hdr string size`.split(/\s+/),
);
const call = (rows) =>
  fc
    .tuple(nameIn(rows), fc.array(atom, { maxLength: 3 }))
    .map(([name, args]) => (args.length ? `${name}(${args.join()})` : name));
const expression = fc
  .tuple(call(language.fetches.rows), fc.array(call(language.converters.rows), { maxLength: 2 }))
  .map((parts) => parts.flat().join());
const word = fc.oneof(
  { arbitrary: atom, weight: 8 },
  { arbitrary: expression, weight: 2 },
  expression.map((text) => `%[${text}]`),
  nameIn([...language.bind.rows, ...language.server.rows]),
  bytes,
);
const line = (start) => fc.tuple(start, fc.array(word, { maxLength: 4 })).map((parts) => parts.flat().join(' '));
const section = (header, ...starts) =>
  fc.array(line(fc.oneof(...starts)), { maxLength: 8 }).map((lines) => [header, ...lines].join('\n'));
const rule = fc
  .tuple(fc.constantFrom('http-request', 'http-response', 'tcp-request content'), call(language.actions))
  .map((parts) => parts.join(' '));
const starts = fc.constantFrom(
  'bind :80',
  'server s 127.0.0.1:80',
  'acl a',
  'use_backend a if',
  'log-format',
  '.if',
  '.endif',
);
const config = fc.oneof(
  section('global', nameIn(language.global.rows)),
  ...['listen a\nmode http', 'defaults a'].map((header) => section(header, nameIn(language.proxy.rows), rule, starts)),
  ...[...language.sections].map(([kind, { table }]) => section(`${kind} a`, nameIn(table.rows))),
);

test('any text gives a config or alerts, and never a crash', () => {
  const path = join(tempDir(), 'a.cfg');
  const property = fc.property(config, (text) => {
    writeFileSync(path, text, 'latin1');
    const { change, diagnostics } = new ConfigLoader(language).load([path], null);
    expect(change === null).toBe(diagnostics.some(({ level }) => level === 'alert'));
  });
  fc.assert(property, runs(4000));
});

test('words survive being joined and split', () => {
  const property = fc.property(fc.array(bytes), (words) => {
    expect(splitWords(joinWords(words))).toEqual(words);
  });
  fc.assert(property, runs(1000));
});
