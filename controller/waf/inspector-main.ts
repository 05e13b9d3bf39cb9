// An inspector: a process that runs ModSecurity for one request at a time. The agent kills it if that takes too long.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Greeting, Job, Outcome } from './jobs.ts';
import { BadRules, ModSecurity } from './modsecurity.ts';
import { RuleSets } from './rule-sets.ts';

const MIB = 2 ** 20;
/** Having grown by the first, it asks to be replaced. An allocation beyond the second fails, which ends it. */
const [ROOM, HARD_ROOM] = [128 * MIB, 256 * MIB];
const [RLIMIT_DATA, RLIMIT_CORE] = [2, 4];
const CHECK_SIZE_EVERY = 64;

const dataSize = (): number => 1024 * Number(/^VmData:\s*(\d+)/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1]);

/** A few rules can double a variable without end. That must stop here, before the kernel ends the whole container. */
function limitMemory(bytes: number): void {
  type Koffi = { load(name: null): { func(prototype: string): (resource: number, limits: BigUint64Array) => number } };
  const set = (createRequire(import.meta.url)('koffi') as Koffi).load(null).func('int setrlimit(int, const void *)');
  set(RLIMIT_DATA, BigUint64Array.of(BigInt(bytes), BigInt(bytes)));
  set(RLIMIT_CORE, BigUint64Array.of(0n, 0n));
}

function perform(sets: RuleSets, { key, rules, request }: Job): Outcome {
  try {
    if (rules !== undefined) sets.load(key, rules);
  } catch (error) {
    if (error instanceof BadRules) return { fault: error.message, badRules: true, retires: true };
    throw error;
  }
  return { verdict: request ? sets.inspect(key, request) : { status: 0, matches: [] } };
}

function start(): Greeting {
  const library = new ModSecurity();
  const sets = new RuleSets(library, process.argv[2]!);
  const firstSize = dataSize();
  limitMemory(firstSize + HARD_ROOM);
  let count = 0;
  process.on('message', (job: Job) => {
    const outcome = perform(sets, job);
    if (job.rules !== undefined || ++count % CHECK_SIZE_EVERY === 0) outcome.retires ||= dataSize() > firstSize + ROOM;
    process.send!(outcome);
  });
  return { version: library.version };
}

// The agent finishes what is under way before it stops, and this process ends with its channel.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => {});
try {
  process.send!(start());
} catch (error) {
  process.send!({ fault: (error as Error).message.split('\n')[0]! } satisfies Greeting);
}
