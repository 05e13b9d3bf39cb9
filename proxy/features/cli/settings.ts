import type { KeywordTable } from '../../config/keywords.ts';
import type { AccessLevel, RuntimeCommand } from '../../core/commands/command.ts';
import type { CliSocket } from './sockets.ts';

declare module '../../config/slots.ts' {
  interface GlobalSlots {
    cli: CliGlobals;
  }
}

declare module '../../core/commands/command.ts' {
  interface CommandContext {
    cli: CliState;
  }
}

export interface CliGlobals {
  sockets: CliSocket[];
  /** How long a client of a stats socket may be idle. */
  timeout: number;
  maxConnections: number;
  /** The size of a line with its payload. */
  maxRequest: number;
  /** All commands, where the config's scripts add some. */
  commands: KeywordTable<RuntimeCommand> | null;
}

export function defaultCliGlobals(): CliGlobals {
  return { sockets: [], timeout: 10_000, maxConnections: 10, maxRequest: 16 * 2 ** 20, commands: null };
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
  /** One line and then the end; any number of lines; or the same with a prompt. */
  dialogue: 'single' | 'interactive' | 'prompt';
  showsUptime: boolean;
  /** The letters that the master's prompt shows for `expert-mode` and its kin. */
  readonly modes: Set<string>;
  quitting: boolean;
}
