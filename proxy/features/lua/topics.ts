import { topic } from '../../core/process/channel.ts';

export type Figures = Record<string, string | number>;

export interface CommandRequest {
  name: string;
  words: readonly string[];
  payload: string | null;
}

/** Tables as scripts get them; see `ServerEvent` in HAProxy's manual of the Lua API. */
export interface EventData {
  [name: string]: string | number | boolean | undefined | EventData;
}

export interface ServerEvent {
  type: string;
  backend: string;
  server: string;
  data: EventData;
}

// From the master.
/** The first one that a worker gets carries the engine. */
export const START = topic<Uint8Array | null>('lua.start');
export const RUN_COMMAND = topic<CommandRequest, string>('lua.run-command');
export const SERVER_EVENT = topic<ServerEvent>('lua.server-event');

// From a worker.
/** Runs commands of the runtime API in turn, up to the first that is refused. */
export const ADMINISTER = topic<{ words: string[]; payload?: string }[], { ok: boolean; text: string }>(
  'lua.administer',
);
/** The lines of `show stat` for these proxies, by `statisticsKey`. */
export const READ_STATISTICS = topic<readonly string[], Map<string, Figures>>('lua.statistics');
export const READ_INFO = topic<null, Figures>('lua.info');
/** Asks for server events of these types, until the next reload. */
export const SUBSCRIBE = topic<readonly string[]>('lua.subscribe');
/** A script sends the mail of `email-alert`, until the next reload. */
export const TAKE_OVER_MAIL = topic<null>('lua.mail');

export const statisticsKey = (kind: string, proxy: string, name: string): string => `${kind} ${proxy} ${name}`;
