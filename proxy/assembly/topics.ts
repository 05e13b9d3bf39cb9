import type { ConfigUpdate } from '../config/replica.ts';
import type { Identity } from '../core/process/accounts.ts';
import { topic } from '../core/process/channel.ts';

/** The first message to a worker. */
export const START = topic<{ number: number; count: number; hasSpool: boolean }>('process.start');
export const CONFIGURE = topic<ConfigUpdate>('process.configure');
/** The worker takes on the limits, the root folder and the user of its config. */
export const CONFINE = topic<Identity>('process.confine');
/**
 * Comes with a socket. The worker calls `listen` on it and closes its copy, so that the kernel queues connections. The
 * master cannot do that itself, because Node would start accepting.
 */
export const QUEUE_CONNECTIONS = topic<null>('process.prime');
/** Comes with a socket, for the listener of this key. */
export const LISTEN = topic<string>('process.listen');
export const UNLISTEN = topic<string[]>('process.unlisten');
/** Its reply says that everything sent before it has been handled. */
export const PING = topic<null>('process.ping');
/** `announce` starts the grace period, `drain` lets connections finish, and `now` cuts them. */
export const STOP = topic<'announce' | 'drain' | 'now'>('process.stop');
/** For `hard-reload`. */
export const CUT_CONNECTIONS = topic<null>('process.cut');
/** The proxy as a whole is near its memory limit, or no longer. */
export const MEMORY_IS_SHORT = topic<boolean>('process.memory-is-short');
