import { topic } from '../../../core/process/channel.ts';
import type { ConnectionOrigin } from './connection-limiter.ts';
import type { LimitOverrides } from './limits.ts';

// From the master.
export const OVERRIDES = topic<LimitOverrides>('limits.overrides');
/**
 * While true, a worker must ask the master before it admits a connection. Before it replies, it reports its open
 * connections.
 */
export const MUST_ASK = topic<boolean>('limits.must-ask');
export const ADMITTED = topic<number>('limits.admitted');

// From a worker.
export const ARRIVED = topic<{ ticket: number; origin: ConnectionOrigin; admitted: boolean }>('limits.arrived');
export const LEFT = topic<number>('limits.left');
