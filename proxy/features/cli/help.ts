import { toConfigText } from '../../config/diagnostics.ts';
import { didYouMean } from '../../config/suggest.ts';
import { permits, type RuntimeCommand } from '../../core/commands/command.ts';
import type { CliState } from './settings.ts';

export function isOffered(command: RuntimeCommand, onMaster: boolean): boolean {
  return onMaster || !command.masterOnly;
}

function offered(state: CliState, onMaster: boolean): RuntimeCommand[] {
  return state.commands.rows.filter((command) => isOffered(command, onMaster) && permits(state.level, command.level));
}

function describe(commands: readonly RuntimeCommand[]): string {
  const lines = commands.map(
    ({ name, args, doc }) => `  ${`${name} ${args}`.padEnd(39)} : ${doc.replaceAll('`', "'")}\n`,
  );
  return toConfigText(lines.sort().join('').replaceAll('…', '...'));
}

/** The commands that start with these words, or all of them. */
export function help(words: readonly string[], state: CliState, onMaster: boolean): string {
  const all = offered(state, onMaster);
  const matching = all.filter(({ name }) => name.startsWith(words.join(' ')));
  return `The following commands are valid at this level:\n${describe(matching.length > 0 ? matching : all)}`;
}

export function unknownCommand(words: readonly string[], state: CliState, onMaster: boolean): string {
  const all = offered(state, onMaster);
  const similar = all.filter(({ name }) => {
    const typed = words.slice(0, name.split(' ').length).join(' ');
    return name.startsWith(typed) || didYouMean(typed, [name]) !== '';
  });
  const related = all.filter(({ name }) => name.startsWith(`${words[0]} `));
  const intro = `Unknown command: '${words[0]}'`;
  if (similar.length === 0) similar.push(...related);
  if (similar.length === 0) return `${intro}. Please enter one of the following commands only:\n${describe(all)}`;
  return `${intro}, but maybe one of the following ones is a better match:\n${describe(similar)}`;
}
