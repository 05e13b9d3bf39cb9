import type { Args } from '../../config/args.ts';
import type { BindConfig } from '../../config/bind.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { GlobalConfig } from '../../config/global.ts';
import { hint, type Keyword, type ProxyKeyword } from '../../config/keywords.ts';
import type { ServerConfig } from '../../config/server.ts';
import { parseSize } from '../../config/values.ts';
import { compileCondition } from '../../expressions/compile.ts';
import { referToProfile } from '../logs/profile.ts';
import { INITIAL_ACTIONS, type QuicGlobals, type QuicOptions, type QuicSide } from './settings.ts';

const MOST_STREAMS = 65_536;

const isOn = (args: Args): boolean => args.oneOf(['on', 'off']) === 'on';

function checkWindow(size: number): number {
  if (size < 10 * 1024 || size > 4 * 1024 ** 3) throw new ConfigError('the window must be between 10k and 4g');
  return size;
}

function row(
  name: string,
  args: string,
  doc: string,
  read: (args: Args) => Partial<QuicGlobals>,
): Keyword<GlobalConfig> {
  return { name, args, doc, parse: (global, words) => void Object.assign(global.quic, read(words)) };
}

function renamed(old: string, current: Keyword<GlobalConfig>): Keyword<GlobalConfig> {
  return {
    ...current,
    name: `tune.quic.${old}`,
    doc: `The old name of \`${current.name}\`.`,
    parse(global, args, scope) {
      scope.warn(`'tune.quic.${old}' is deprecated: write '${current.name}'`);
      current.parse(global, args, scope);
    },
  };
}

/** A keyword for clients' connections, its twin for servers', and its old name if it has one. */
function sideRows(
  [name, oldName]: [string, string?],
  args: string,
  doc: string,
  read: (args: Args) => Partial<QuicSide>,
): Keyword<GlobalConfig>[] {
  const forSide = (side: 'fe' | 'be', text: string): Keyword<GlobalConfig> => ({
    name: `tune.quic.${side}.${name}`,
    args,
    doc: text,
    parse: (global, words) => void Object.assign(global.quic[side], read(words)),
  });
  const front = forSide('fe', doc);
  const back = forSide('be', `The same as \`${front.name}\`, towards servers.`);
  return oldName ? [front, back, renamed(oldName, front)] : [front, back];
}

const RETRY_THRESHOLD = row(
  'tune.quic.fe.sec.retry-threshold',
  '<number>',
  'Makes new clients prove their address while this many handshakes are under way (default 100).',
  (args) => ({ retryThreshold: args.integer(1) }),
);

const SEND_MEMORY = row(
  'tune.quic.mem.tx-max',
  '<size>',
  "Bounds the unacknowledged bytes of all clients' QUIC connections together.",
  (args) => ({ sendMemory: args.size() }),
);

/** They tune parts of congestion control and of the sockets' use that have no knob here. */
const HINTS = [
  ...['cc.cubic-min-losses', 'cc.hystart', 'cc.max-frame-loss', 'cc.reorder-ratio', 'tx.pacing'].flatMap((name) => [
    `fe.${name}`,
    `be.${name}`,
  ]),
  'cc.cubic.min-losses',
  'cc-hystart',
  'max-frame-loss',
  'reorder-ratio',
  'disable-tx-pacing',
  'fe.sock-per-conn',
  'socket-owner',
  'zero-copy-fwd-send',
];

export const GLOBAL_KEYWORDS: readonly Keyword<GlobalConfig>[] = [
  ...sideRows(
    ['max-idle-timeout', 'frontend.max-idle-timeout'],
    '<time>',
    'Ends a QUIC connection whose peer has been silent for this long (default 30s).',
    (args) => ({ idleTimeout: args.time() }),
  ),
  ...sideRows(
    ['stream.max-concurrent', 'frontend.max-streams-bidi'],
    '<number>',
    'Limits the requests that one QUIC connection carries at a time (default 100).',
    (args) => ({ maxStreams: args.integer(1, MOST_STREAMS) }),
  ),
  ...sideRows(
    ['stream.rxbuf', 'frontend.max-data-size'],
    '<size>',
    'Bounds the unread bytes of a QUIC connection (default: `tune.bufsize` for each request that it may carry).',
    (args) => ({ receiveBuffer: args.size() }),
  ),
  ...sideRows(
    ['stream.data-ratio', 'frontend.stream-data-ratio'],
    '<percent>',
    'Sets how much of that bound one request may fill (default 50).',
    (args) => ({ dataRatio: args.integer(1, 100) }),
  ),
  ...sideRows(
    ['cc.max-win-size', 'frontend.default-max-window-size'],
    '<size>',
    'Bounds the unacknowledged bytes of a QUIC connection (default 480k).',
    (args) => ({ maxWindow: checkWindow(args.size()) }),
  ),
  ...sideRows(
    ['sec.glitches-threshold', 'frontend.glitches-threshold'],
    '<number>',
    'Ends a QUIC connection at this many malformed messages.',
    (args) => ({ glitchThreshold: args.integer() }),
  ),
  ...sideRows(['tx.udp-gso'], 'on|off', 'Sends many datagrams in one system call (default on).', (args) => ({
    segmentation: isOn(args),
  })),
  renamed('disable-udp-gso', {
    name: 'tune.quic.fe.tx.udp-gso off',
    args: '',
    doc: '',
    parse: (global) => void (global.quic.fe.segmentation = false),
  }),
  RETRY_THRESHOLD,
  renamed('retry-threshold', RETRY_THRESHOLD),
  SEND_MEMORY,
  renamed('frontend.max-tx-mem', SEND_MEMORY),
  row('tune.quic.fe.stream.max-total', '<number>', 'Closes a QUIC connection after this many requests.', (args) => ({
    maxRequests: args.integer(),
  })),
  row('tune.quic.listen', 'on|off', 'With `off`, no QUIC listener is bound.', (args) => ({ listens: isOn(args) })),
  row(
    'harden.reject-privileged-ports.quic',
    'on|off',
    'Ignores QUIC clients whose port is below 1024 (default on).',
    (args) => ({ rejectsPrivilegedPorts: isOn(args) }),
  ),
  row(
    'cluster-secret',
    '<secret>',
    "Derives the keys of QUIC's resets and tokens, so that they hold across restarts and proxies.",
    (args) => ({ clusterSecret: args.next('a secret') }),
  ),
  row('limited-quic', '', 'Changes nothing: QUIC is available without it.', () => ({})),
  ...HINTS.map((name) => hint<GlobalConfig>(`tune.quic.${name}`)),
];

function readCongestion(args: Args): Partial<QuicOptions> {
  const text = args.next('an algorithm');
  const [, name, window] = /^(\w+)(?:\(([^,)]*)\))?$/.exec(text) ?? [];
  const congestion = (['cubic', 'newreno', 'bbr', 'nocc'] as const).find((each) => each === name);
  if (!congestion)
    throw new ConfigError(`'${text}' is not cubic, newreno, bbr or nocc, with a window in parentheses or none`);
  return { congestion, maxWindow: window ? checkWindow(parseSize(window)) : 0 };
}

const CONGESTION: Keyword<BindConfig | ServerConfig> = {
  name: 'quic-cc-algo',
  args: 'cubic|newreno|bbr|nocc[(<window>)]',
  doc: "Chooses QUIC's congestion control (default cubic), and its largest window.",
  parse: (line, args) => void (line.quic = { ...line.quic, ...readCongestion(args) }),
};

export const BIND_KEYWORDS: readonly Keyword<BindConfig>[] = [
  CONGESTION,
  {
    name: 'quic-force-retry',
    args: '',
    doc: 'Makes every QUIC client prove its address before the handshake.',
    parse: (bind) => void (bind.quic = { ...bind.quic, forcesRetry: true }),
  },
  hint<BindConfig>('quic-socket', 1),
];

export const SERVER_KEYWORDS: readonly Keyword<ServerConfig>[] = [CONGESTION];

export const QUIC_INITIAL: ProxyKeyword = {
  name: 'quic-initial',
  args: `${INITIAL_ACTIONS.join('|')} [profile <name>] [if|unless <condition>]`,
  where: 'df',
  doc: "Decides on a QUIC client's first packet, before any handshake.",
  parse(proxy, args, scope) {
    if (proxy.kind === 'defaults' && proxy.name === '')
      throw new ConfigError("'quic-initial' is allowed in a 'defaults' section only if the section has a name");
    const action = args.oneOf(INITIAL_ACTIONS);
    const profile =
      action === 'do-log' && args.accept('profile') ? referToProfile(args.next('the name of a profile'), scope) : null;
    scope.phase = 'tcpConnection';
    proxy.quicInitial = [...proxy.quicInitial, { action, profile, condition: compileCondition(args, scope) }];
  },
};
