import type { GlobalConfig } from '../config/global.ts';
import type { ListenerSpec } from '../core/listeners.ts';
import { formatAddress, isQuic, isUdp } from '../io/address.ts';
import { say } from '../io/console.ts';
import { type OptionName, setOptions, type SocketOptions } from '../io/kernel/socket-options.ts';
import { defaultOptions } from '../io/kernel/sockets.ts';

/**
 * Gives a listening socket the options of its line, which the connections that it accepts inherit. Those of an earlier
 * config that are gone are undone. Returns the options now in force.
 */
export function tuneListener(
  fd: number,
  { address, bind }: ListenerSpec,
  { sockets }: GlobalConfig,
  before: SocketOptions = {},
): SocketOptions {
  const options = {
    ...(isUdp(address) || isQuic(address) ? sockets.frontend : sockets.client),
    ...bind.socket.options,
  };
  const gone = (Object.keys(before) as OptionName[]).filter((name) => !(name in options));
  if (gone.length > 0) setOptions(fd, defaultOptions(gone));
  if (Object.keys(options).length === 0) return options;
  for (const [name, error] of setOptions(fd, options)) {
    // The interface was set before the socket was bound, and only root may set it a second time.
    if (name === 'interface' && address.kind !== 'fd') continue;
    say('warning', `cannot set the socket option '${name}' on ${formatAddress(address)}: ${error.message}`);
  }
  return options;
}
