import { topic } from '../../core/process/channel.ts';

/** Sent to every worker when one joins or leaves. A worker's slot is the number of its socket on each port. */
export const SLOTS = topic<{ own: number; others: number[]; secret: Uint8Array }>('quic.slots');
/** A worker takes no more clients on a port; and later, it has none left there. */
export const PORT_CLOSING = topic<string>('quic.port-closing');
export const PORT_CLOSED = topic<string>('quic.port-closed');
