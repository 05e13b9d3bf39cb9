import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { describe } from 'vitest';
import { lacks, runProcess } from '../support/index.js';

export const isRoot = process.getuid() === 0;
const NAMESPACES = [isRoot ? '-nm' : '-rnm'];
const RUNNER = fileURLToPath(new URL('story-runner.js', import.meta.url));

const canIsolate = !lacks('unshare', 'ip', 'nft') && spawnSync('unshare', [...NAMESPACES, 'true']).status === 0;
if (!canIsolate && process.env.CI) throw new Error('CI must be able to make network and mount namespaces');

export const describeIsolated = describe.skipIf(!canIsolate);

/**
 * Runs a story in a process with a network and a `/run` of its own, and gives what it returns. The story is passed as
 * text, so it can use nothing but its argument: all of kit.js, `engine`, and what `values` holds.
 */
export async function isolated(engine, story, values = {}) {
  const input = JSON.stringify({ story: String(story), values: { engine, ...values } });
  const { status, stdout, stderr } = await runProcess('unshare', [...NAMESPACES, process.execPath, RUNNER], { input });
  if (status !== 0) throw new Error(`the story failed on ${engine}:\n${stderr}`);
  return JSON.parse(stdout);
}
