import { parseBind } from '../../config/bind.ts';
import { ConfigError, fromConfigText } from '../../config/diagnostics.ts';
import type { GlobalConfig } from '../../config/global.ts';
import { hint, type Keyword, type ProxyKeyword } from '../../config/keywords.ts';
import type { Module } from '../../config/language.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import { BIND_KEYWORDS } from './bind.ts';
import { atReverseAddress, parseReverseBind } from './reverse-address.ts';

/** These act while the file is read (see directives.ts), so here only their arguments are checked. */
function environmentKeyword(name: string, usage: string, doc: string, required: string[]): Keyword<GlobalConfig> {
  return {
    name,
    args: usage,
    doc,
    parse(_global, args) {
      for (const what of required) args.next(what);
      if (required.length < 2) args.rest();
    },
  };
}

const GLOBAL_HINTS = `busy-polling cpu-map cpu-policy cpu-set maxpipes maxzlibmem noepoll noevports nogetaddrinfo
  nokqueue nopoll numa-cpu-mapping profiling.memory profiling.tasks quick-exit thread-group thread-groups
  tune.buffers.limit tune.buffers.reserve tune.fd.edge-triggered tune.idle-pool.shared tune.idletimer
  tune.listener.default-shards tune.listener.multi-queue tune.maxaccept tune.maxpollevents tune.memory.hot-size
  tune.pool-high-fd-ratio tune.pool-low-fd-ratio tune.recv_enough tune.runqueue-depth tune.sched.low-latency
  cpu-affinity max-threads-per-group no-memory-trimming noktls prealloc-fd thread-hard-limit
  tune.applet.zero-copy-forwarding tune.defaults.purge tune.epoll.mask-events
  tune.events.max-events-at-once tune.h2.be.max-frames-at-once tune.h2.be.rxbuf tune.h2.fe.max-frames-at-once
  tune.h2.fe.rxbuf tune.pt.zero-copy-forwarding tune.renice.startup tune.ring.queues tune.streams-elasticity
  tune.takeover-other-tg-connections warn-blocked-traffic-after`;

const PROXY_HINTS = ['option http-no-delay', 'bind-process', 'option use-small-buffers'];

const GLOBAL: readonly Keyword<GlobalConfig>[] = [
  environmentKeyword('setenv', '<name> <value>', 'Sets an environment variable for the lines below.', [
    'a name',
    'a value',
  ]),
  environmentKeyword('presetenv', '<name> <value>', 'Sets an environment variable unless it is set.', [
    'a name',
    'a value',
  ]),
  environmentKeyword('unsetenv', '<name>…', 'Removes environment variables.', ['a name']),
  environmentKeyword('resetenv', '[<name>…]', 'Removes every environment variable but these.', []),
  {
    name: 'default-path',
    args: 'current|config|parent|origin <folder>',
    doc: 'Chooses the folder that relative file names start from.',
    parse(global, args) {
      const choice = args.oneOf(['current', 'config', 'parent', 'origin']);
      if (choice === 'origin') global.defaultPath = `${fromConfigText(args.next('a folder'))}/`;
      else global.defaultPath = choice === 'current' ? '.' : choice;
    },
  },
  {
    name: 'tune.max-rules-at-once',
    args: '<number>',
    doc: 'Lets other requests run after this many rules of one list (default 50).',
    parse: (global, args) => void (global.maxRulesAtOnce = args.integer(1)),
  },
  ...GLOBAL_HINTS.split(/\s+/).map((name) => hint<GlobalConfig>(name)),
];

const PROXY: readonly ProxyKeyword[] = [
  {
    name: 'bind',
    args: '<address>[,…] [<option>…]',
    where: 'f',
    doc: 'Listens on addresses or port ranges.',
    parse(proxy, args, scope) {
      proxy.binds = [...proxy.binds, atReverseAddress(args) ? parseReverseBind(args, scope) : parseBind(args, scope)];
    },
  },
  {
    name: 'mode',
    args: 'tcp|http|log|spop|x-udp',
    where: 'dfb',
    doc: 'Forwards bytes, HTTP messages or UDP datagrams, or as a backend shares out log lines or SPOE frames.',
    parse(proxy, args) {
      proxy.mode = args.oneOf(['tcp', 'http', 'log', 'spop', 'x-udp']);
      proxy.hasMode = true;
    },
  },
  {
    name: 'id',
    args: '<number>',
    where: 'fb',
    doc: "Sets the proxy's id.",
    parse(proxy, args, scope) {
      proxy.id = args.integer(1);
      scope.link((config) => {
        const first = config.proxies.find(({ id }) => id === proxy.id);
        if (first && first !== proxy)
          throw new ConfigError(`the id ${proxy.id} is taken by ${first.kind} '${first.name}'`);
      });
    },
  },
  {
    name: 'description',
    args: '<text>',
    where: 'fb',
    doc: 'Describes the proxy on the stats page.',
    parse: (proxy, args) => void (proxy.description = [args.next('a text'), ...args.rest()].join(' ')),
  },
  {
    name: 'disabled',
    args: '',
    where: 'dfb',
    doc: 'Keeps the proxy from listening and from serving.',
    parse: (proxy) => void (proxy.disabled = true),
  },
  {
    name: 'enabled',
    args: '',
    where: 'dfb',
    doc: 'Undoes `disabled`.',
    parse: (proxy) => void (proxy.disabled = false),
  },
  ...PROXY_HINTS.map((name): ProxyKeyword => ({ ...hint<ProxyConfig>(name), where: 'dfb' })),
];

export const generalModule: Module = {
  global: GLOBAL,
  proxy: PROXY,
  bind: BIND_KEYWORDS,
  finishProxy(proxy, scope) {
    if (proxy.isFrontend && (proxy.mode === 'log' || proxy.mode === 'spop'))
      throw new ConfigError(`only a backend can be in 'mode ${proxy.mode}'`);
    if (proxy.kind === 'frontend' && proxy.binds.length === 0)
      scope.warn(`frontend '${proxy.name}' has no 'bind' line`);
  },
};
