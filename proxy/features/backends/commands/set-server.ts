import { isIP } from 'node:net';
import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { IpAddress } from '../../../io/ip.ts';
import { isHostName } from '../../../protocols/dns.ts';
import type { Check } from '../checks/check.ts';
import type { Monitor } from '../monitor.ts';
import { findMonitor, forceAgent, forceHealth } from '../operations.ts';
import { Admin, serviceNameOf } from '../status.ts';

const BY = "by 'stats socket command'";

/** The next word, or else an answer that says what is missing. */
export function required(args: Args, complaint: string): string {
  const word = args.optional();
  if (!word) throw new ConfigError(complaint);
  return word;
}

function choice<const Word extends string>(args: Args, words: readonly Word[], complaint: string): Word {
  const given = args.optional();
  const word = words.find((each) => each === given);
  if (word === undefined) throw new ConfigError(complaint);
  return word;
}

function readPort(text: string, complaint = 'provided port is not an integer'): number {
  if (!/^[+-]?\d+$/.test(text)) throw new ConfigError(complaint);
  if (Math.abs(Number(text)) > 65535) throw new ConfigError('provided port is invalid');
  return Number(text);
}

function setAddress(monitor: Monitor, args: Args): string {
  const { status, config } = monitor.server;
  const text = required(args, 'set server <b>/<s> addr requires an address and optionally a port.');
  const host = IpAddress.parse(text)?.text;
  if (host === undefined) throw new ConfigError(`Invalid addr '${text}'`);
  if (config.address.kind !== 'inet')
    throw new ConfigError('Update for the current server address family is only supported through configuration file.');
  const changes = host === status.host ? [] : [`IP changed from '${status.host ?? ''}' to '${host}'`];
  const portText = args.accept('port') ? args.optional() : undefined;
  const [port, relative] = portText
    ? [readPort(portText, `problem converting port '${portText}' to an int`), /^[+-]/.test(portText)]
    : [status.port, status.relative];
  if (portText && relative && monitor.check?.target.port === 0) {
    throw new ConfigError("can't change <port> to port map because the health check has no 'port' of its own.");
  }
  const isSame = port === status.port && relative === status.relative;
  const oldPort = `${status.relative && status.port > 0 ? '+' : ''}${status.port}`;
  if (!isSame) changes.push(`port changed from '${oldPort}' to '${portText}'`);
  monitor.update({ host, port, relative });
  monitor.check?.interrupt();
  monitor.clearFlag(Admin.Unresolved);
  return changes.length === 0 ? 'nothing changed\n' : `${changes.join(', ')} ${BY}\n`;
}

function setName(monitor: Monitor, args: Args): string {
  const { server, hostName: old, supervisor } = monitor;
  const name = required(args, 'set server <b>/<s> fqdn requires a FQDN.');
  if (server.config.dns.resolvers === null)
    throw new ConfigError('set server <b>/<s> fqdn failed because no resolution is configured.');
  if (serviceNameOf(server.config) !== null)
    throw new ConfigError('set server <b>/<s> fqdn failed because SRV resolution is configured.');
  if (name === old) return `no need to change the FDQN ${BY}\n`;
  if (!isHostName(name)) throw new ConfigError(`invalid fqdn '${name}' ${BY}`);
  monitor.hostName = name;
  monitor.update({ admin: server.status.admin | Admin.Renamed });
  supervisor.discovery.follow(monitor);
  return `${monitor.path} changed its FQDN from ${old ?? '(null)'} to ${name} ${BY}\n`;
}

function enabledCheck<Kind extends Check>(check: Kind | null, kind: string, stop = ''): Kind {
  if (!check?.enabled) throw new ConfigError(`${kind} checks are not enabled on this server${stop}`);
  return check;
}

function aim(check: Check, option: string, args: Args): void {
  if (option.endsWith('port')) {
    check.override = {
      ...check.override,
      port: Math.abs(readPort(required(args, `set server <b>/<s> ${option} requires a port.`))),
    };
    return;
  }
  const host = required(args, `set server <b>/<s> ${option} requires an address and optionally a port.`);
  if (!isIP(host) && !(check.kind === 'Agent' && isHostName(host))) throw new ConfigError(`invalid addr '${host}'`);
  const port = args.accept('port') ? { port: Math.abs(readPort(args.optional() ?? '')) } : {};
  check.override = { ...check.override, host, ...port };
}

function setSsl(monitor: Monitor, args: Args): string {
  const { declared, backend } = monitor.server;
  if (!declared.tls.enabled && !backend.config.backend.defaultServer?.tls.enabled) {
    throw new ConfigError("'set server <srv> ssl' cannot be set.  default-server should define ssl settings");
  }
  monitor.update({ ssl: choice(args, ['on', 'off'], "'set server <srv> ssl' expects 'on' or 'off'.") === 'on' });
  return 'server ssl setting updated.\n';
}

export const setWeight = (monitor: Monitor, args: Args): void =>
  monitor.setWeight(required(args, 'Require <weight> or <weight%>.'));

const SETTERS: Readonly<Record<string, (monitor: Monitor, args: Args, option: string) => string | void>> = {
  addr: setAddress,
  agent: (monitor, args) =>
    forceAgent(monitor, choice(args, ['up', 'down'], "'set server <srv> agent' expects 'up' or 'down'.")),
  'agent-addr': ({ agent }, args, option) => aim(enabledCheck(agent, 'agent'), option, args),
  'agent-port': ({ agent }, args, option) => aim(enabledCheck(agent, 'agent'), option, args),
  'agent-send': ({ agent }, args) => void (enabledCheck(agent, 'agent', '.').greeting = args.optional() ?? ''),
  'check-addr': ({ check }, args, option) => aim(enabledCheck(check, 'health'), option, args),
  'check-port': ({ check }, args, option) => aim(enabledCheck(check, 'health'), option, args),
  fqdn: setName,
  health: (monitor, args) =>
    forceHealth(
      monitor,
      choice(args, ['up', 'stopping', 'down'], "'set server <srv> health' expects 'up', 'stopping', or 'down'."),
    ),
  ssl: setSsl,
  state: (monitor, args) =>
    monitor.setAdminState(
      choice(args, ['ready', 'drain', 'maint'], "'set server <srv> state' expects 'ready', 'drain' and 'maint'."),
    ),
  weight: setWeight,
};

/** A command on one server, which answers once every worker has acted on it. */
export function serverCommand(
  name: string,
  usage: string,
  doc: string,
  act: (monitor: Monitor, args: Args) => string | void,
): RuntimeCommand {
  return {
    name,
    args: `<backend>/<server>${usage && ` ${usage}`}`,
    doc,
    level: 'admin',
    async run(args, { master }) {
      const answer = act(findMonitor(master, args.optional()), args);
      await master.backends.publisher.settled();
      return answer ?? '';
    },
  };
}

const setServer = serverCommand(
  'set server',
  `${Object.keys(SETTERS).join('|')} <value>…`,
  "Changes a server's state, weight, address or checks.",
  (monitor, args) => {
    const option = args.optional() ?? '';
    if (Object.hasOwn(SETTERS, option)) return SETTERS[option]!(monitor, args, option);
    throw new ConfigError(`usage: set server <backend>/<server> ${Object.keys(SETTERS).join(' | ')}`);
  },
);

export const SET_SERVER: RuntimeCommand = { ...setServer, severity: 'warning' };
