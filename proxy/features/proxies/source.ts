import { parseAddress } from '../../config/address.ts';
import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { requireSystemCalls } from '../../config/system-calls.ts';
import type { SourceAddress } from '../../core/settings.ts';
import { compileText } from '../../expressions/compile.ts';
import type { InetAddress } from '../../io/address.ts';
import { IpAddress } from '../../io/ip.ts';
import { readInterface, warnWithoutCapability } from './socket-values.ts';

export const SOURCE_ARGS =
  '<address>[:<ports>] [usesrc client|clientip|hdr_ip(<name>[,<occurrence>])|<address>] [interface <name>]';

function parseIpAndPorts(text: string): InetAddress {
  const address = parseAddress(text);
  if (address.kind !== 'inet' || address.family === 0 || address.relative) {
    throw new ConfigError(`the source '${text}' must be an IP address, with a port or a range if you like`);
  }
  return address;
}

function parseForeign(args: Args, scope: Scope): SourceAddress['foreign'] {
  requireSystemCalls('usesrc');
  warnWithoutCapability('usesrc', ['cap_net_raw', 'cap_net_admin'], scope);
  const text = args.address("'client', 'clientip', 'hdr_ip(…)' or an address");
  if (text === 'client') return ({ source }) => source;
  if (text === 'clientip') return ({ source }) => ({ ip: source.ip, port: 0 });
  if (text.startsWith('hdr_ip(')) {
    scope.phase = 'connect';
    const evaluate = compileText(`req.${text}`, scope);
    return (stream) => ({ ip: IpAddress.parse(evaluate(stream) ?? '') ?? null, port: 0 });
  }
  const { host, port, lastPort } = parseIpAndPorts(text);
  if (lastPort !== port) throw new ConfigError(`'usesrc ${text}' cannot have a range of ports`);
  const fixed = { ip: IpAddress.parse(host) ?? null, port };
  return () => fixed;
}

/** The words after `source`, in a backend or on a `server` line. */
export function parseSource(args: Args, scope: Scope): SourceAddress {
  const { host, port, lastPort } = parseIpAndPorts(args.address());
  const source: SourceAddress = { host, port, lastPort, interface: null, foreign: null };
  for (;;) {
    if (args.accept('usesrc')) source.foreign = parseForeign(args, scope);
    else if (args.accept('interface')) source.interface = readInterface(args);
    else return source;
  }
}
