import { machine, release, type } from 'node:os';
import { FAIRLEAD_VERSION, hasFeature, POSSIBLE_FEATURES, VERSION } from '../config/version.ts';
import { canReturnMemory } from '../io/allocator.ts';
import { driverDescription } from '../io/chosen-driver.ts';
import { describeSystemCalls } from '../io/kernel/libc.ts';
import { whyNoQuic } from '../io/quic/native.ts';
import { findMemoryLimit, MEGABYTE } from './memory-limit.ts';

/** Options that scripts commonly look for, to be listed as absent. */
const KNOWN_FEATURES = '51DEGREES DEVICEATLAS LUA OT PCRE PCRE2 SLZ WURFL';

export function versionText(): string {
  return `HAProxy version ${VERSION} - Fairlead ${FAIRLEAD_VERSION}, an independent implementation of its config language
Running on: ${type()} ${release()} ${machine()}, Node.js ${process.version}
`;
}

export function buildText(): string {
  const limit = findMemoryLimit();
  const names = [...new Set([...POSSIBLE_FEATURES, ...KNOWN_FEATURES.split(' ')])].sort();
  return `${versionText()}Build options :
  OPTIONS = ${names
    .filter(hasFeature)
    .map((name) => `USE_${name}=1`)
    .join(' ')}

Feature list : ${names.map((name) => (hasFeature(name) ? '+' : '-') + name).join(' ')}

Built with OpenSSL version : OpenSSL ${process.versions.openssl}
Running on OpenSSL version : OpenSSL ${process.versions.openssl}
Built with Lua version : Lua 5.4
Built with zlib version : ${process.versions.zlib}
System calls : ${describeSystemCalls()}
Sockets : ${driverDescription}
QUIC : ${whyNoQuic() === null ? 'yes (the native part, with quinn and rustls)' : `no (${whyNoQuic()})`}
Memory limit : ${limit ? `${Math.round(limit.bytes / MEGABYTE)} MB` : 'none'}
Freed memory is returned by malloc_trim : ${canReturnMemory() ? 'yes' : 'no (it needs glibc and the package koffi)'}

Available services : prometheus-exporter
`;
}
