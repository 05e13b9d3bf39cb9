/** The variable that carries the flags which stand for `global` lines to every process that compiles the config. */
export const FORCED_LINES = 'FAIRLEAD_FORCED_LINES';

export function forcedLines(): string[][] {
  return JSON.parse(process.env[FORCED_LINES] ?? '[]') as string[][];
}

export function forcedSwitches(): Set<string> {
  return new Set(forcedLines().map((words) => words.join(' ')));
}
