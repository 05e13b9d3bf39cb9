import manifest from '../../package.json' with { type: 'json' };
import { hasSystemCalls } from '../io/kernel/libc.ts';
import { whyNoQuic } from '../io/quic/native.ts';

export const FAIRLEAD_VERSION: string = manifest.version;

/** The HAProxy release whose language we answer to in `version_atleast`, `-v` and `show info`. */
export const HAPROXY_VERSION = '3.4.0';
export const HAPROXY_RELEASE_DATE = '2026/06/03';

/** For `feature()` and `-vv`: the build options of HAProxy whose effect we have, and our name, to guard `x-` keywords. */
const FEATURES: readonly string[] = [
  'ACCEPT4',
  'ACME',
  'CRYPT_H',
  'EPOLL',
  'FAIRLEAD',
  'GETADDRINFO',
  'LIBCRYPT',
  'LUA',
  'OPENSSL',
  'OTEL',
  // The syntax of regular expressions, which is what a config asks about.
  'PCRE2',
  'PROMEX',
  'SSL',
  'THREAD',
  'TPROXY',
  'ZLIB',
];

const KERNEL_FEATURES = [
  'HAVE_TCP_MD5SIG',
  'HAVE_WORKING_TCP_MD5SIG',
  'LINUX_CAP',
  'LINUX_SPLICE',
  'LINUX_TPROXY',
  'NETFILTER',
  'NS',
  'PRCTL',
  'TFO',
];

export const POSSIBLE_FEATURES: readonly string[] = [...FEATURES, ...KERNEL_FEATURES, 'QUIC'];

export function hasFeature(name: string): boolean {
  if (name === 'QUIC') return whyNoQuic() === null;
  return KERNEL_FEATURES.includes(name) ? hasSystemCalls() : FEATURES.includes(name);
}

/** The version as scripts written for HAProxy read it. */
export const VERSION = `${HAPROXY_VERSION}-fairlead-${FAIRLEAD_VERSION}`;
