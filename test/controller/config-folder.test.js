import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ConfigFolder } from '../../controller/apply/config-folder.ts';
import { tempDir } from '../support/index.js';
import { runs } from '../support/property-runs.js';

test('a large config that was copied ahead is still written exactly, whatever happened to the copy', () => {
  const step = fc.record({
    at: fc.nat(8),
    remove: fc.nat(2),
    sizes: fc.array(fc.constantFrom(1, 50_000, 50_001), { maxLength: 2 }),
    copy: fc.constantFrom('none', 'kept', 'kept', 'kept', 'removed', 'cut'),
    refused: fc.boolean(),
  });
  const property = fc.property(fc.array(step, { minLength: 3 }), (steps) => {
    const folder = new ConfigFolder(tempDir());
    let live = Array.from({ length: 8 }, (_, index) => Buffer.alloc(50_000, index));
    folder.replace({ config: live, files: new Map() });
    for (const [index, { at, remove, sizes, copy, refused }] of steps.entries()) {
      if (copy !== 'none') folder.copyAhead();
      if (index === 0) expect(existsSync(folder.stagedPath)).toBe(copy !== 'none');
      if (copy === 'removed') rmSync(folder.stagedPath, { force: true });
      if (copy === 'cut') writeFileSync(folder.stagedPath, 'x');
      const config = live.toSpliced(at, remove, ...sizes.map((size) => Buffer.alloc(size, 100 + index)));
      folder.stage({ config, files: new Map() });
      folder.commit();
      expect(readFileSync(folder.configPath).equals(Buffer.concat(config))).toBe(true);
      if (refused) folder.rollBack();
      else folder.confirm();
      if (!refused) live = config;
      expect(readFileSync(folder.configPath).equals(Buffer.concat(live))).toBe(true);
    }
  });
  fc.assert(property, runs(100));
});

test('each version of a long map that was copied ahead is written exactly, and leaves the last one alone', () => {
  const folder = new ConfigFolder(tempDir());
  const deliver = (name, pieces) => {
    const files = new Map([[name, Buffer.concat(pieces).toString()]]);
    folder.stage({ config: [Buffer.from(name)], files, piecesOf: () => pieces });
    folder.commit();
    folder.confirm();
    folder.copyAhead();
    expect(existsSync(`${folder.path}/.map.next`)).toBe(true);
  };
  const versions = [Array.from({ length: 8 }, (_, index) => Buffer.alloc(50_000, 97 + index))];
  for (const [at, size] of [
    [3, 50_001],
    [0, 10],
    [7, 50_000],
    [5, 49_000],
  ])
    versions.push(versions.at(-1).with(at, Buffer.alloc(size, 65 + at)));
  versions.forEach((pieces, index) => deliver(`maps/${index}.map`, pieces));
  for (const [index, pieces] of versions.entries())
    expect(readFileSync(`${folder.path}/maps/${index}.map`).equals(Buffer.concat(pieces))).toBe(true);
});
