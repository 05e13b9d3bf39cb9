import { describe } from 'vitest';
import { lacksQuic as lacksCrate } from './quic.js';

/** Defines the same tests once for each way to drive sockets. `define` gets the environment that chooses it. */
export function onEachDriver(define) {
  describe.skipIf(lacksCrate())("over the crate's loop", () => void define({ FAIRLEAD_LIBUV_SOCKETS: '' }));
  describe("over libuv's handles", () => void define({ FAIRLEAD_LIBUV_SOCKETS: '1' }));
  describe('over portable sockets', () => void define({ FAIRLEAD_PORTABLE_SOCKETS: '1' }));
}
