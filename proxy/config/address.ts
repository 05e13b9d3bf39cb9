import { isIP } from 'node:net';
import { type Address, type InetAddress, UNIX_NAME_SIZE } from '../io/address.ts';
import { ConfigError, fromConfigText } from './diagnostics.ts';
import { requireSystemCalls } from './system-calls.ts';
import { parseInteger } from './values.ts';

const PREFIX = /^(?:(stream|dgram)\+)?(?:([a-z]+?)(v?[46])?@)?/;
const MAX_UNIX_PATH = UNIX_NAME_SIZE - 1;

/** Reads any address of the config language: `:80`, `[::1]:80`, `host:80-89`, `/path`, `unix@`, `abns@`, `fd@3`. */
export function parseAddress(text: string): Address {
  const [prefix, type, scheme = '', version = ''] = PREFIX.exec(text)!;
  const rest = text.slice(prefix.length);
  const datagram = type === 'dgram' || scheme === 'udp' || scheme === 'uxdg';
  const socketType = datagram ? 'datagram' : type || ['tcp', 'mptcp', 'uxst'].includes(scheme) ? 'stream' : null;
  if (scheme === 'fd') return { kind: 'fd', fd: parseInteger(rest) };
  const abstract = scheme === 'abns' || scheme === 'abnsz';
  if (abstract || ['unix', 'uxst', 'uxdg'].includes(scheme) || (scheme === '' && rest.startsWith('/'))) {
    if (rest === '' || rest.length > MAX_UNIX_PATH) {
      throw new ConfigError(`the socket path '${rest}' must have 1 to ${MAX_UNIX_PATH} bytes`);
    }
    const name = abstract ? `\0${rest}`.padEnd(scheme === 'abns' ? UNIX_NAME_SIZE : 0, '\0') : rest;
    return { kind: 'unix', path: fromConfigText(name), socketType };
  }
  if (!['', 'ip', 'tcp', 'mptcp', 'udp'].includes(scheme))
    throw new ConfigError(`'${prefix}' addresses are not supported`);
  const address = parseHostAndPort(rest, version.endsWith('4') ? 4 : version.endsWith('6') ? 6 : 0, socketType);
  if (scheme !== 'mptcp') return address;
  requireSystemCalls(prefix);
  return { ...address, multipath: true };
}

/** For `bind` and `server` lines, which can also have `quic4@`, `quic6@` and `quic+` before another address. */
export function parseTrafficAddress(text: string): Address {
  const [prefix, version] = /^quic(?:([46])@|\+)/.exec(text) ?? [];
  if (!prefix) return parseAddress(text);
  const address = parseAddress((version ? `ipv${version}@` : '') + text.slice(prefix.length));
  if (address.kind === 'unix' || (address.kind === 'inet' && address.socketType !== null))
    throw new ConfigError(`'${text}' is no address for QUIC, which needs an IP address or a UDP socket's 'fd@'`);
  return { ...address, quic: true };
}

/** The forms that the C library reads too, such as `0` and `127.1`. URLs have the same. */
function expandShortIpv4(host: string): string {
  return URL.canParse(`http://${host}`) ? new URL(`http://${host}`).hostname : host;
}

function parseHostAndPort(text: string, wanted: 0 | 4 | 6, socketType: InetAddress['socketType']): InetAddress {
  const colon = text.endsWith(']') ? -1 : text.lastIndexOf(':');
  let host = (colon < 0 ? text : text.slice(0, colon)).replace(/^\[(.*)\]$/, '$1');
  if (host === '' || host === '*') host = wanted === 6 ? '::' : '0.0.0.0';
  if (/^(0x[\da-f]+|\d+)(\.(0x[\da-f]+|\d+)){0,3}$/i.test(host) && !isIP(host)) host = expandShortIpv4(host);
  const family = isIP(host) as 0 | 4 | 6;
  if (family === 0 && (!/^[\w.-]+$/.test(host) || /^[\d.]+$/.test(host))) {
    throw new ConfigError(`'${host}' in '${text}' is neither an IP address nor a host name`);
  }
  if (family !== 0 && wanted !== 0 && family !== wanted)
    throw new ConfigError(`'${host}' is not an IPv${wanted} address`);
  const ports = /^(?:([+-]?)(\d+)(?:-(\d+))?)?$/.exec(colon < 0 ? '' : text.slice(colon + 1));
  const [first, last] = [Number(ports?.[2] ?? 0), Number(ports?.[3] ?? ports?.[2] ?? 0)];
  if (!ports || last > 65535 || first > last) throw new ConfigError(`'${text}' has no valid port (1 to 65535)`);
  const sign = ports[1] === '-' ? -1 : 1;
  return {
    kind: 'inet',
    host,
    port: sign * first,
    lastPort: sign * last,
    relative: !!ports[1],
    family: family || wanted,
    socketType,
  };
}

/** The comma list of a `bind` line, with one address for each port of a range. */
export function parseListenAddresses(text: string, parse = parseAddress): Address[] {
  return text.split(',').flatMap((part): Address[] => {
    const address = parse(part);
    if (address.kind !== 'fd' && address.socketType === 'datagram') {
      throw new ConfigError(
        `'${part}' is a datagram address, which cannot be bound here; for UDP, leave out the prefix in a frontend with 'mode x-udp'`,
      );
    }
    if (address.kind !== 'inet') return [address];
    if (address.port <= 0 || address.relative) throw new ConfigError(`'${part}' needs a port, as in ':80'`);
    return Array.from({ length: address.lastPort - address.port + 1 }, (_, index) => ({
      ...address,
      socketType: address.quic ? 'datagram' : address.socketType,
      port: address.port + index,
      lastPort: address.port + index,
    }));
  });
}
