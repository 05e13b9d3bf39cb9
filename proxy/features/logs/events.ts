import { ConfigError } from '../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../core/commands/command.ts';
import { lines } from '../../core/commands/text.ts';
import { MOST_UNWRITTEN } from './outputs/output.ts';
import type { RingOutput } from './outputs/ring.ts';
import { ringsOf } from './ring.ts';

/** Gives the lines that come to the ring until the signal. What a slow client has no room for is left out. */
async function* follow(ring: RingOutput, first: string, stop: AbortSignal): AsyncIterable<string> {
  let pending = first;
  let wake = (): void => {};
  const reader = (bytes: Buffer): void => {
    if (pending.length < MOST_UNWRITTEN) pending += bytes.toString('latin1');
    wake();
  };
  ring.readers.add(reader);
  stop.addEventListener('abort', () => wake());
  try {
    while (pending !== '' || !stop.aborted) {
      const text = pending;
      pending = '';
      if (text === '') await new Promise<void>((resolve) => (wake = resolve));
      else yield text;
    }
  } finally {
    ring.readers.delete(reader);
  }
}

export const SHOW_EVENTS: RuntimeCommand = {
  name: 'show events',
  args: '[<ring> [-w] [-n] [-0]]',
  doc: 'Lists the rings, or prints the lines of one: `-w` waits for more, `-n` skips the old ones, `-0` ends each with NUL.',
  level: 'operator',
  run(args, { master, interruption }) {
    const name = args.optional();
    if (name === undefined) {
      const rows = ringsOf(master.config).map(
        (ring) => `    ${ring.name.padEnd(10)} : type=buffer, ${ring.description}`,
      );
      return lines([
        'Supported events sinks are listed below. Add -0(zero), -w(wait), -n(new). Any key to stop.',
        ...rows,
      ]);
    }
    if (name === 'stdout' || name === 'stderr') return 'Nothing to report for this sink\n';
    const ring = master.logs.ring(name);
    if (!ring) throw new ConfigError('No such event sink');
    const options = args.rest();
    if (options.some((option) => !/^-[wn0]+$/.test(option))) throw new ConfigError('unknown option');
    const has = (letter: string): boolean => options.some((option) => option.includes(letter));
    const delimit = (text: string): string => (has('0') ? text.replaceAll('\n', '\0') : text);
    const held = (): string => (has('n') ? '' : ring.text);
    if (!has('w')) return delimit(held());
    return (async function* () {
      for await (const text of follow(ring, held(), interruption())) yield delimit(text);
    })();
  },
};
