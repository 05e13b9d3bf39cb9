// The keywords that set up sockets, besides those of `bind`.
import type { Args } from '../../config/args.ts';
import type { BindConfig } from '../../config/bind.ts';
import type { Config } from '../../config/config.ts';
import type { GlobalConfig } from '../../config/global.ts';
import type { Keyword, ProxyKeyword } from '../../config/keywords.ts';
import type { Module } from '../../config/language.ts';
import type { Scope } from '../../config/scope.ts';
import type { ServerConfig } from '../../config/server.ts';
import { tunesWithSystemCalls } from '../../config/system-calls.ts';
import type { Preloads } from '../../core/process/preloads.ts';
import { type SocketGlobals, Splice } from '../../core/settings.ts';
import { keepNamespace } from '../../io/kernel/namespaces.ts';
import { networkName, NO_SETUP, withOptions } from '../../io/kernel/sockets.ts';
import { MAX_PIPE_SIZE } from '../../io/kernel/splice.ts';
import { connection, forward, option } from './rows.ts';
import { OPTIONS_OF_BOTH_SIDES, readNamespace, warnWithoutCapability } from './socket-values.ts';
import { parseSource, SOURCE_ARGS } from './source.ts';

function global(
  name: string,
  args: string,
  doc: string,
  parse: (sockets: SocketGlobals, args: Args, scope: Scope) => unknown,
): Keyword<GlobalConfig> {
  return { name, args, doc, parse: ({ sockets }, words, scope) => void parse(sockets, words, scope) };
}

const SIDES = {
  client: 'connections from clients',
  server: 'connections to servers',
  frontend: 'datagram listeners',
  backend: 'datagram sockets towards servers',
} as const;

function sizes(
  stem: string,
  name: 'receiveBuffer' | 'sendBuffer' | 'unsentLimit',
  sides: readonly (keyof typeof SIDES)[],
  what: string,
): Keyword<GlobalConfig>[] {
  return sides.map((side) =>
    global(`${stem}.${side}`, '<size>', `Sets ${what} for ${SIDES[side]}.`, (sockets, args, scope) => {
      const size = args.size();
      if (size > 0 && tunesWithSystemCalls(`${stem}.${side}`, scope))
        sockets[side] = { ...sockets[side], [name]: size };
    }),
  );
}

const GLOBAL: readonly Keyword<GlobalConfig>[] = [
  global('noreuseport', '', 'Binds without SO_REUSEPORT, so that no other socket can share a port.', (sockets) => {
    sockets.reusePort = false;
  }),
  ...['nosplice', 'tune.disable-fast-forward', 'tune.disable-zero-copy-forwarding'].map((name) =>
    global(name, '', 'Turns the `option splice-*` keywords off.', (sockets) => (sockets.splice = false)),
  ),
  global('tune.pipesize', '<size>', 'Sets the most that one `splice` moves (default 256k).', (sockets, args) => {
    sockets.pipeSize = Math.min(args.size(), MAX_PIPE_SIZE) || sockets.pipeSize;
  }),
  global(
    'harden.reject-privileged-ports.tcp',
    'on|off',
    'Closes connections that come from a port below 1024.',
    (sockets, args) => {
      sockets.rejectsPrivilegedPorts = args.onOff();
    },
  ),
  global(
    'x-no-original-destination',
    '',
    "Makes `dst` the socket's own address, even after this machine's NAT.",
    (sockets) => {
      sockets.undoesNat = false;
    },
  ),
  ...sizes('tune.rcvbuf', 'receiveBuffer', ['client', 'server', 'frontend', 'backend'], "the kernel's receive buffer"),
  ...sizes('tune.sndbuf', 'sendBuffer', ['client', 'server', 'frontend', 'backend'], "the kernel's send buffer"),
  ...sizes('tune.notsent-lowat', 'unsentLimit', ['client', 'server'], 'how many unsent bytes the kernel holds'),
];

function probeKeywords(prefix: string, field: 'clientProbes' | 'serverProbes', peers: string): ProxyKeyword[] {
  const tuned = (part: string, usage: string, doc: string, name: string, read: (args: Args) => number): ProxyKeyword =>
    forward(`${prefix}-${part}`, usage, 'dfb', doc, (args, proxy, scope) => {
      const probes = proxy.forward[field];
      const options = { ...probes.options, [name]: read(args) };
      return tunesWithSystemCalls(`${prefix}-${part}`, scope) ? { [field]: { ...probes, options } } : {};
    });
  const seconds = (args: Args): number => Math.ceil(args.time('s') / 1000);
  return [
    option(
      prefix,
      field === 'clientProbes' ? 'df' : 'db',
      `Sends TCP keep-alive probes to ${peers}.`,
      (enabled, settings) => ({
        [field]: { ...settings[field], enabled },
      }),
    ),
    forward(
      `${prefix}-idle`,
      '<time>',
      'dfb',
      `Sets the silence before the first probe to ${peers}.`,
      (args, proxy) => {
        const probes = proxy.forward[field];
        return { [field]: { ...probes, idle: seconds(args) || probes.idle } };
      },
    ),
    tuned('intvl', '<time>', `Sets the time between probes to ${peers}.`, 'keepAliveInterval', seconds),
    tuned('cnt', '<number>', `Sets how many probes ${peers} may leave unanswered.`, 'keepAliveCount', (args) =>
      args.integer(),
    ),
  ];
}

function splicing(name: string, bit: Splice, doc: string): ProxyKeyword {
  return option(name, 'dfb', doc, (on, { splice }, scope) => {
    const applies = on && scope.global.sockets.splice && tunesWithSystemCalls(`option ${name}`, scope);
    return { splice: applies ? splice | bit : splice & ~bit };
  });
}

const PROXY: readonly ProxyKeyword[] = [
  forward('source', SOURCE_ARGS, 'db', 'Connects to servers from this address.', (args, _, scope) => ({
    source: parseSource(args, scope),
  })),
  forward('backlog', '<number>', 'df', "Sets the length of the kernel's accept queues.", (args) => ({
    backlog: args.leadingInteger(),
  })),
  ...probeKeywords('clitcpka', 'clientProbes', 'clients'),
  ...probeKeywords('srvtcpka', 'serverProbes', 'servers'),
  option('tcpka', 'dfb', 'Sends TCP keep-alive probes both ways.', (enabled, { clientProbes, serverProbes }) => ({
    clientProbes: { ...clientProbes, enabled },
    serverProbes: { ...serverProbes, enabled },
  })),
  option(
    'tcp-smart-accept',
    'dfb',
    "Lets the acknowledgement of a client's first bytes travel with the answer.",
    (on, _, scope) => ({
      smartAccept: on && tunesWithSystemCalls('option tcp-smart-accept', scope),
    }),
  ),
  option(
    'tcp-smart-connect',
    'dfb',
    'Lets the end of the handshake with a server travel with the request.',
    (on, _, scope) => ({
      smartConnect: on && tunesWithSystemCalls('option tcp-smart-connect', scope),
    }),
  ),
  splicing('splice-request', Splice.Request, "Moves clients' bytes to servers inside the kernel."),
  splicing('splice-response', Splice.Response, "Moves servers' bytes to clients inside the kernel."),
  splicing('splice-auto', Splice.Auto, 'Moves bytes inside the kernel, either way, while they come in bulk.'),
];

const SERVER: readonly Keyword<ServerConfig>[] = [
  connection('source', SOURCE_ARGS, 'Connects from this address.', (args, scope) => ({
    source: parseSource(args, scope),
  })),
  ...OPTIONS_OF_BOTH_SIDES.map((row) =>
    connection(row.name, row.args, row.doc, (args, scope, { socket }) => {
      const options = row.read(args, scope);
      return Object.keys(options).length > 0 ? { socket: withOptions(socket ?? NO_SETUP, options) } : {};
    }),
  ),
  connection('namespace', '<name>', 'Connects from this network namespace.', (args, scope, { socket }) => {
    warnWithoutCapability('namespace', ['cap_sys_admin'], scope);
    return { socket: { ...(socket ?? NO_SETUP), namespace: readNamespace(args) } };
  }),
  connection('tfo', '', 'Sends the first bytes with the SYN (TCP Fast Open).', (_, scope) => ({
    fastOpen: tunesWithSystemCalls('tfo', scope),
  })),
  connection('no-tfo', '', 'Undoes `tfo`.', () => ({ fastOpen: false })),
];

function finishBind(bind: BindConfig): void {
  const { namespace, options } = bind.socket;
  const network = networkName(options.interface, namespace);
  if (network) bind.addresses = bind.addresses.map((each) => (each.kind === 'inet' ? { ...each, network } : each));
}

function namespacesOfServers({ proxies }: Config): Preloads {
  const names = proxies.flatMap(({ servers }) =>
    servers.flatMap((server) => server.connection.socket?.namespace ?? []),
  );
  return Object.fromEntries(names.map((name) => [`namespace ${name}`, () => keepNamespace(name)]));
}

export const socketsModule: Module = {
  preloads: { worker: namespacesOfServers, master: namespacesOfServers },
  global: GLOBAL,
  proxy: PROXY,
  server: SERVER,
  finishBind,
  finishServer(server) {
    const { address, connection: settings } = server;
    if (address.kind !== 'inet' || !address.multipath) return;
    server.connection = { ...settings, socket: { ...(settings.socket ?? NO_SETUP), multipath: true } };
  },
  finishProxy({ binds, forward: { backlog, smartAccept } }) {
    for (const bind of binds) {
      bind.backlog ||= backlog;
      if (smartAccept) bind.socket = withOptions(bind.socket, { quickAck: 0 });
    }
  },
};
