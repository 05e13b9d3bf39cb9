// The optional crate in native/, which holds the socket loop, and QUIC's packets and handshake.
import { createRequire } from 'node:module';

const INTERFACE_VERSION = 3;

let loaded: object | string | undefined;

const TURNED_OFF = 'FAIRLEAD_NO_NATIVE is set';
const NOT_BUILT = 'the native part is not built';

function load(): object | string {
  if (process.env.FAIRLEAD_NO_NATIVE) return TURNED_OFF;
  try {
    const library = createRequire(import.meta.url)('#native') as { INTERFACE_VERSION: number };
    if (library.INTERFACE_VERSION === INTERFACE_VERSION) return library;
    return 'the native part is from another version';
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    return code === 'MODULE_NOT_FOUND' ? NOT_BUILT : `the native part does not load (${message})`;
  }
}

/** It was built, but cannot be used. */
export function isCrateBroken(): boolean {
  loaded ??= load();
  return typeof loaded === 'string' && loaded !== TURNED_OFF && loaded !== NOT_BUILT;
}

/** Its exports, or why there are none. */
export function loadCrate(): object | string {
  loaded ??= load();
  return typeof loaded === 'string' ? `${loaded}; 'npm run build:native' builds it` : loaded;
}
