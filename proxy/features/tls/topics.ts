import { topic } from '../../core/process/channel.ts';
import type { Edit } from './edits.ts';

/** From the master: the previous, current and next key for session tickets. */
export const TICKET_KEYS = topic<Uint8Array[]>('tls.ticket-keys');
export const EDIT = topic<Edit>('tls.edit');
/** An OCSP response that the master has fetched, by the id of its certificate; null withdraws it. */
export const STAPLE = topic<[id: string, response: Uint8Array | null]>('tls.staple');
/** To the master, which holds the sessions of clients that take no tickets. */
export const SAVE_SESSION = topic<[id: string, session: Uint8Array]>('tls.save-session');
export const FIND_SESSION = topic<string, Uint8Array | undefined>('tls.find-session');
