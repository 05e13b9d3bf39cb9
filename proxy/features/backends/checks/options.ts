import { isIP } from 'node:net';
import { parseAddress } from '../../../config/address.ts';
import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import { hint, type Keyword } from '../../../config/keywords.ts';
import type { ServerConfig } from '../../../config/server.ts';
import { serverRow } from '../rows.ts';
import type { CheckPlan } from '../settings.ts';

/** The options of a `server` line that concern its health. */
export interface CheckOptions {
  enabled: boolean;
  /** The check of a `healthcheck` section. Null means the backend's own check. */
  plan: CheckPlan | null;
  inter: number;
  /** For this and `downInter`, 0 means the same as `inter`. */
  fastInter: number;
  downInter: number;
  rise: number;
  fall: number;
  /** Null acts as `up`. */
  initialState: 'fully-up' | 'up' | 'down' | 'fully-down' | null;
  /** Checks take over the TLS and PROXY settings of the traffic. Those of a server from `add server` do not. */
  inherits: boolean;
  host: string | null;
  port: number;
  /** A `port` option has set the port, so one in `addr` does not. */
  hasOwnPort: boolean;
  /** Null follows the server's own setting. */
  ssl: boolean | null;
  sni: string | null;
  /** Without `sni`, an HTTP check asks for the name in its Host header. */
  autoSni: boolean;
  alpn: readonly string[] | null;
  protocol: 'h1' | 'h2' | 'fcgi' | 'spop' | 'none' | null;
  sendProxy: boolean;
  viaSocks4: boolean;
  observe: 'none' | 'layer4' | 'layer7';
  errorLimit: number;
  onError: 'fastinter' | 'fail-check' | 'sudden-death' | 'mark-down';
  shutsSessionsWhenDown: boolean;
  shutsBackupsWhenUp: boolean;
  /** `[backend/]server` */
  track: string | null;
  agent: boolean;
  agentHost: string | null;
  agentPort: number;
  agentInter: number;
  agentSend: string;
}

export const DEFAULT_CHECK_OPTIONS: Readonly<CheckOptions> = {
  enabled: false,
  plan: null,
  inter: 2000,
  fastInter: 0,
  downInter: 0,
  rise: 2,
  fall: 3,
  initialState: null,
  inherits: true,
  host: null,
  port: 0,
  hasOwnPort: false,
  ssl: null,
  sni: null,
  autoSni: true,
  alpn: null,
  protocol: null,
  sendProxy: false,
  viaSocks4: false,
  observe: 'none',
  errorLimit: 10,
  onError: 'fail-check',
  shutsSessionsWhenDown: false,
  shutsBackupsWhenUp: false,
  track: null,
  agent: false,
  agentHost: null,
  agentPort: 0,
  agentInter: 2000,
  agentSend: '',
};

function interval(args: Args): number {
  const time = args.time();
  if (time === 0) throw new ConfigError('the time between checks cannot be 0');
  return time;
}

/** An IP address or a host name, perhaps with a port. */
export function readHost(args: Args): { host: string; port: number } {
  const text = args.address();
  if (isIP(text)) return { host: text, port: 0 };
  const address = parseAddress(text);
  if (address.kind !== 'inet') throw new ConfigError(`'${text}' is neither an IP address nor a host name`);
  return address;
}

const row = (serverRow<'check'>).bind(null, 'check');

export const CHECK_OPTIONS: readonly Keyword<ServerConfig>[] = [
  row('check', '', 'Turns health checks on.', () => ({ enabled: true })),
  row('no-check', '', 'Undoes `check`.', () => ({ enabled: false })),
  row('inter', '<time>', 'Sets the time between checks (default 2s).', (args) => ({ inter: interval(args) })),
  row('fastinter', '<time>', 'Sets the time between checks while the server is going up or down.', (args) => ({
    fastInter: interval(args),
  })),
  row('downinter', '<time>', 'Sets the time between checks while the server is down.', (args) => ({
    downInter: interval(args),
  })),
  row('rise', '<count>', 'Sets how many passed checks in a row bring the server up (default 2).', (args) => ({
    rise: args.leadingInteger(1),
  })),
  row('fall', '<count>', 'Sets how many failed checks in a row take the server down (default 3).', (args) => ({
    fall: args.leadingInteger(1),
  })),
  row('init-state', 'fully-up|up|down|fully-down|none', "Sets the server's health before its first check.", (args) => ({
    initialState: args.accept('none') ? null : args.oneOf(['fully-up', 'up', 'down', 'fully-down']),
  })),
  row('addr', '<address>', 'Sends checks to another address.', (args, _scope, { hasOwnPort }) => {
    const { host, port } = readHost(args);
    return port && !hasOwnPort ? { host, port } : { host };
  }),
  row('port', '<port>', 'Sends checks to another port.', (args) => ({
    port: args.leadingInteger(1, 65535),
    hasOwnPort: true,
  })),
  row('check-ssl', '', 'Makes checks use TLS.', () => ({ ssl: true })),
  row('no-check-ssl', '', 'Keeps checks from using TLS.', () => ({ ssl: false })),
  row('check-sni', '<name>', 'Sets the server name that TLS checks ask for.', (args) => ({ sni: args.next('a name') })),
  row('check-sni-auto', '', 'Makes HTTPS checks ask for the name in their Host header, as by default.', () => ({
    autoSni: true,
  })),
  row('no-check-sni-auto', '', 'Undoes `check-sni-auto`.', () => ({ autoSni: false })),
  row('check-alpn', '<protocol>[,…]', 'Sets the protocols that TLS checks offer.', (args) => ({
    alpn: args.next('a list of protocols').split(','),
  })),
  row('check-proto', 'h1|h2|fcgi|none', 'Forces the HTTP version of checks, or FastCGI.', (args) => ({
    protocol: args.oneOf(['h1', 'h2', 'fcgi', 'spop', 'none']),
  })),
  row('check-send-proxy', '', 'Begins each check with a PROXY header.', () => ({ sendProxy: true })),
  row('no-check-send-proxy', '', 'Undoes `check-send-proxy`.', () => ({ sendProxy: false })),
  row('check-via-socks4', '', 'Sends checks through the `socks4` server.', () => ({ viaSocks4: true })),
  row('observe', 'none|layer4|layer7', "Lets failures of real traffic count against the server's health.", (args) => ({
    observe: args.oneOf(['none', 'layer4', 'layer7']),
  })),
  row('error-limit', '<count>', 'Sets how many observed errors in a row trigger `on-error` (default 10).', (args) => ({
    errorLimit: args.integer(1),
  })),
  row('on-error', 'fastinter|fail-check|sudden-death|mark-down', 'Chooses what `error-limit` leads to.', (args) => ({
    onError: args.oneOf(['fastinter', 'fail-check', 'sudden-death', 'mark-down']),
  })),
  row('on-marked-down', 'shutdown-sessions', "Ends the server's streams when it goes down.", (args) => ({
    shutsSessionsWhenDown: !!args.oneOf(['shutdown-sessions']),
  })),
  row(
    'on-marked-up',
    'shutdown-backup-sessions',
    "Ends the backup servers' streams when this one comes up.",
    (args) => ({
      shutsBackupsWhenUp: !!args.oneOf(['shutdown-backup-sessions']),
    }),
  ),
  row('track', '[<backend>/]<server>', 'Takes over the state of another server in place of checks.', (args) => ({
    track: args.next('a server'),
  })),
  row('agent-check', '', 'Asks an agent for the weight and state of the server.', () => ({ agent: true })),
  row('no-agent-check', '', 'Undoes `agent-check`.', () => ({ agent: false })),
  row('agent-addr', '<address>', "Sets the agent's address.", (args, _scope, { agentPort }) => {
    const { host, port } = readHost(args);
    return { agentHost: host, agentPort: agentPort || port };
  }),
  row('agent-port', '<port>', "Sets the agent's port.", (args) => ({ agentPort: args.integer(1, 65535) })),
  row('agent-inter', '<time>', 'Sets the time between questions to the agent (default 2s).', (args) => ({
    agentInter: interval(args),
  })),
  row('agent-send', '<text>', 'Sends this text to the agent on connecting.', (args) => ({
    agentSend: args.next('a text'),
  })),
  hint('check-reuse-pool', 0),
  hint('no-check-reuse-pool', 0),
  hint('check-pool-conn-name', 1),
];
