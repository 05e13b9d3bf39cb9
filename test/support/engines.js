import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { findProgram, lacks } from './programs.js';

/** Both engines, or the one that the environment names: `ENGINE=haproxy npx vitest run ...` tries a test on the oracle alone. */
export const ENGINES = ['haproxy', 'fairlead'].filter((engine) => engine === (process.env.ENGINE || engine));

let oracleVersion;

/** Whether the haproxy at hand is of this version, such as '3.1', or a later one. Text that is no version gives false. */
export function haproxyIsAtLeast(version) {
  if (!/^\d+\.\d+$/.test(version) || lacks('haproxy')) return false;
  oracleVersion ??= /version (\d+\.\d+)/.exec(execFileSync(findProgram('haproxy'), ['-v']))[1];
  return oracleVersion.localeCompare(version, 'en', { numeric: true }) >= 0;
}

/**
 * Defines the same tests once for each engine. The haproxy half is skipped, visibly, where the program is missing.
 * @example eachEngine((engine) => { test('answers', async () => { await startProxy({ engine, config }); }); });
 */
export function eachEngine(define) {
  for (const engine of ENGINES) {
    describe.skipIf(engine === 'haproxy' && lacks('haproxy'))(`on ${engine}`, () => void define(engine));
  }
}

/**
 * Defines one test that plays the same story on each engine. The story has expectations of its own, and what it returns
 * must be the same on both. `shared` is one object for both runs. The comparison is skipped visibly without haproxy,
 * and where `since` names a later HAProxy than the one at hand, or another source, that the behaviour comes from.
 * @param {(engine: string, shared: object) => Promise<unknown>} play
 */
export function onBoth(name, play, { since } = {}) {
  const comparable = since ? haproxyIsAtLeast(since) : !lacks('haproxy');
  const present = ENGINES.filter((engine) => engine !== 'haproxy' || comparable);
  const run = async () => {
    const [results, shared] = [[], {}];
    for (const engine of present) results.push(await play(engine, shared));
    if (results.length === 2) expect(results[1], 'fairlead (received) against haproxy (expected)').toEqual(results[0]);
  };
  const define = test.skipIf(present.length === 0);
  if (present.length === ENGINES.length) return define(name, run);
  describe(name, () => {
    define('meets its expectations', run);
    test.skip(since ? `agrees with haproxy (not compared, since: ${since})` : 'agrees with haproxy');
  });
}
