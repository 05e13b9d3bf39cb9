import type { Args } from '../../config/args.ts';
import type { Documented, KeywordTable } from '../../config/keywords.ts';
import type { MasterRuntime } from '../master-runtime.ts';

declare module '../../config/slots.ts' {
  interface ModuleSlots {
    commands?: readonly RuntimeCommand[];
  }
  interface LanguageSlots {
    readonly commands: KeywordTable<RuntimeCommand>;
  }
}

const LEVELS = ['user', 'operator', 'admin'] as const;

export type AccessLevel = (typeof LEVELS)[number];

export function permits(held: AccessLevel, needed: AccessLevel): boolean {
  return LEVELS.indexOf(held) >= LEVELS.indexOf(needed);
}

/** All that a command may see. The feature that serves the socket adds the state of the connection. */
export interface CommandContext {
  master: MasterRuntime;
  level: AccessLevel;
  /** The lines after `<<`, if there were any. */
  payload: string | null;
  /** For a command that runs until it is stopped: aborts when the client sends anything more, or leaves. */
  interruption: () => AbortSignal;
}

/** The pieces of a long output are asked for only as fast as the client reads them. */
export type Output = string | Iterable<string> | AsyncIterable<string>;

/** A command of the runtime API. It runs in the master; the message of a thrown ConfigError is its answer. */
export interface RuntimeCommand extends Documented {
  level: AccessLevel;
  masterOnly?: true;
  /** Its answer is a message and not data, so `severity-output` marks it. */
  severity?: 'info' | 'warning';
  /** The output, each line ended by a newline, without the empty line that follows every answer. */
  run(args: Args, context: CommandContext): Output | Promise<Output>;
}
