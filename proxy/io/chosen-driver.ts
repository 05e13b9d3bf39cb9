import type { IoDriver } from './driver.ts';
import { bindings } from './bindings.ts';
import { adoptDescriptor, libuvDriver } from './libuv/driver.ts';
import { whyNoSocketLoop } from './native/calls.ts';
import { nativeDriver } from './native/driver.ts';
import { portableDriver } from './portable/driver.ts';

function choose(): [driver: IoDriver, description: string] {
  const found = bindings;
  if (process.env.FAIRLEAD_PORTABLE_SOCKETS) return [portableDriver, "Node's own (FAIRLEAD_PORTABLE_SOCKETS is set)"];
  if (!found) return [portableDriver, "Node's own (this Node does not offer libuv's handles)"];
  const libuv = libuvDriver(found, portableDriver);
  const reason = process.env.FAIRLEAD_LIBUV_SOCKETS ? 'FAIRLEAD_LIBUV_SOCKETS is set' : whyNoSocketLoop;
  if (reason !== null) return [libuv, `libuv's handles (${reason})`];
  return [nativeDriver(libuv, (fd) => adoptDescriptor(found, fd)), "the native part's loop"];
}

/** The one place where the socket implementation is chosen. The description gives the reason for a slower one. */
export const [driver, driverDescription] = choose();
