import type { MasterRuntime } from '../../assembly/master-runtime.ts';
import type { Args } from '../../config/args.ts';
import type { Documented, KeywordTable } from '../../config/keywords.ts';
import type { CliSocket } from '../../features/cli/sockets.ts';

const LEVELS = ['user', 'operator', 'admin'] as const;

export type AccessLevel = (typeof LEVELS)[number];

export function permits(held: AccessLevel, needed: AccessLevel): boolean {
  return LEVELS.indexOf(held) >= LEVELS.indexOf(needed);
}

/** What one client's commands can change about its connection. */
export interface CliState {
  readonly commands: KeywordTable<RuntimeCommand>;
  readonly socket: CliSocket;
  level: AccessLevel;
  severityOutput: CliSocket['severityOutput'];
  timeout: number;
  /** On the master socket, the worker that `@` chose. */
  target: number | null;
  interactive: boolean;
  /** The letters that the master's prompt shows for `expert-mode` and its kin. */
  readonly modes: Set<string>;
  quitting: boolean;
}

export interface CommandContext {
  master: MasterRuntime;
  level: AccessLevel;
  /** The lines after `<<`, if there were any. */
  payload: string | null;
  cli: CliState;
}

/** The pieces of a long output are asked for only as fast as the client reads them. */
export type Output = string | Iterable<string>;

/** A command of the runtime API. It runs in the master; the message of a thrown ConfigError is its answer. */
export interface RuntimeCommand extends Documented {
  level: AccessLevel;
  masterOnly?: true;
  /** The output, each line ended by a newline, without the empty line that follows every answer. */
  run(args: Args, context: CommandContext): Output | Promise<Output>;
}
