import type { IoDriver } from './driver.ts';
import { bindings } from './libuv/bindings.ts';
import { libuvDriver } from './libuv/driver.ts';
import { portableDriver } from './portable/driver.ts';

/** The one place where the socket implementation is chosen. */
export const driver: IoDriver =
  bindings && !process.env.FAIRLEAD_PORTABLE_SOCKETS ? libuvDriver(bindings, portableDriver) : portableDriver;
