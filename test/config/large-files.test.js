import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ChunkedFile } from '../../proxy/config/chunks.ts';
import { LargeReads } from '../../proxy/config/large-reads.ts';
import { tempDir } from '../support/index.js';
import { runs } from '../support/property-runs.js';

const chunksOf = (groups) => groups.flatMap(({ chunks }) => chunks.map(({ text }) => text));
const backends = (count) => Array.from({ length: count }, (_, index) => `backend b${index}\n # ${'x'.repeat(200)}\n`);

test('a config of many windows is cut into its sections after any edits, however long its lines and sections', () => {
  const insertions = [
    (name) => `backend ${name}\n`,
    () => ' retries 1\n',
    () => `# ${'y'.repeat(300_000)}\n`,
    (name) => `backend ${name}\n${' retries 2\n'.repeat(30_000)}`,
  ];
  const edit = fc.record({
    at: fc.nat(3000),
    remove: fc.oneof(fc.nat(2), fc.nat(700)),
    insert: fc.array(fc.nat(insertions.length - 1), { maxLength: 2 }),
    endsLine: fc.boolean(),
  });
  const path = join(tempDir(), 'a.cfg');
  const property = fc.property(fc.array(edit, { minLength: 2, maxLength: 4 }), (edits) => {
    const [file, pieces] = [new ChunkedFile(path, new Set(['backend'])), backends(3000)];
    for (const [step, { at, remove, insert, endsLine }] of edits.entries()) {
      pieces.splice(at, remove, ...insert.map((kind, index) => insertions[kind](`new${step}-${index}`)));
      const text = pieces.join('').slice(0, endsLine ? undefined : -1);
      writeFileSync(path, text);
      const [got, wanted] = [chunksOf(file.read()), text.split(/^(?=backend )/m)];
      expect([got.length, got.findIndex((chunk, index) => chunk !== wanted[index])]).toEqual([wanted.length, -1]);
    }
  });
  fc.assert(property, runs(25));
});

test('one more line in such a config leaves all groups but one as they were', () => {
  const path = join(tempDir(), 'a.cfg');
  const [file, pieces] = [new ChunkedFile(path, new Set(['backend'])), backends(3000)];
  writeFileSync(path, pieces.join(''));
  const before = file.read();
  writeFileSync(path, pieces.toSpliced(700, 0, ' retries 1\n').join(''));
  expect(file.read().filter((group) => !before.includes(group))).toHaveLength(1);
});

test.for(['utf8', 'utf16le'])('a long config with a byte-order mark is read whole (%s)', (encoding) => {
  const [path, pieces] = [join(tempDir(), 'a.cfg'), backends(3000)];
  writeFileSync(path, `\ufeff${pieces.join('')}`, encoding);
  expect(chunksOf(new ChunkedFile(path, new Set(['backend'])).read())).toEqual(pieces);
});

test('each version of a large file keeps its own bytes, also one that has outgrown its size', async () => {
  const [path, reads] = [join(tempDir(), 'a.map'), new LargeReads()];
  const versions = [200_000, 200_100, 199_000, 400_000, 200_000].map((size, index) => Buffer.alloc(size, index + 1));
  const got = [];
  for (const version of versions) {
    writeFileSync(path, version);
    got.push(reads.read(path, 200_000));
    await sleep(250);
  }
  expect(got.map((bytes, index) => bytes.equals(versions[index]))).toEqual(versions.map(() => true));
});
