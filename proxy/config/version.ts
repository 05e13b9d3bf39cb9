import manifest from '../../package.json' with { type: 'json' };

export const FAIRLEAD_VERSION: string = manifest.version;

/** The HAProxy release whose language we answer to in `version_atleast`, `-v` and `show info`. */
export const HAPROXY_VERSION = '3.4.0';

/** For `feature()` and `-vv`: the build options of HAProxy whose effect we have, and our name, to guard `x-` keywords. */
export const FEATURES: readonly string[] = [
  'ACCEPT4',
  'CRYPT_H',
  'EPOLL',
  'FAIRLEAD',
  'GETADDRINFO',
  'LIBCRYPT',
  'OPENSSL',
  'OTEL',
  'PROMEX',
  'THREAD',
  'ZLIB',
];

/** The version as scripts written for HAProxy read it. */
export const VERSION = `${HAPROXY_VERSION}-fairlead-${FAIRLEAD_VERSION}`;
