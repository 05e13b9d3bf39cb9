type Level = 'alert' | 'warning' | 'notice';

const MAX_UNWRITTEN = 1024 * 1024;

/** A message about the process rather than the config, in the same shape. */
export function formatMessage(level: Level, text: string): string {
  return `${`[${level.toUpperCase()}]`.padEnd(10)} (${process.pid}) : ${text}`;
}

/** Output is dropped if its reader is far behind. */
export function print(stream: NodeJS.WriteStream, output: string | Buffer): void {
  keepOutputNonBlocking();
  if (stream.writableLength < MAX_UNWRITTEN) stream.write(output);
}

export function printLines(lines: readonly string[]): void {
  if (lines.length > 0) print(process.stderr, `${lines.join('\n')}\n`);
}

export function say(level: Level, text: string): void {
  printLines([formatMessage(level, text)]);
}

/** A closed stdout or stderr must not end the process. */
export function ignoreOutputErrors(): void {
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
}

/**
 * Any Node process that shares our stdout or stderr puts them in blocking mode for everyone when it starts or ends.
 * There is no public way to undo that.
 */
export function keepOutputNonBlocking(): void {
  for (const stream of [process.stdout, process.stderr]) {
    const { _handle: handle } = stream as { _handle?: { setBlocking?(on: boolean): void } };
    if (!stream.isTTY) handle?.setBlocking?.(false);
  }
}

const FLUSH_PATIENCE = 500;

/** Resolves when stdout and stderr have been written, or after a moment if nobody reads them. */
export function flushOutput(): Promise<unknown> {
  const pending = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0);
  const written = Promise.all(pending.map((stream) => new Promise((resolve) => stream.write('', resolve))));
  return Promise.race([written, new Promise((resolve) => setTimeout(resolve, FLUSH_PATIENCE))]);
}

export async function exitWith(code: number): Promise<never> {
  await flushOutput();
  process.exit(code);
}
