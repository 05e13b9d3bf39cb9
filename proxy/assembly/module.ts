import { resolve } from 'node:path';
import { Args } from '../config/args.ts';
import { parseMode } from '../config/bind.ts';
import { ConfigError, fromConfigText } from '../config/diagnostics.ts';
import { forcedLines } from '../config/forced-lines.ts';
import type { GlobalConfig } from '../config/global.ts';
import { hint, type Keyword } from '../config/keywords.ts';
import type { Module } from '../config/language.ts';
import type { Scope } from '../config/scope.ts';
import { requireSystemCalls, tunesWithSystemCalls } from '../config/system-calls.ts';
import type { ProcessGlobals } from '../core/process/settings.ts';
import { whyNoSystemCalls } from '../io/kernel/libc.ts';
import { CAPABILITY_NAMES, mayChangeRoot } from '../io/kernel/privileges.ts';
import { PROCESS_COMMANDS } from './commands.ts';
import { EMPTY_ROOT } from './confinement.ts';

const MAX_WORKERS = 64;

function row(
  name: string,
  args: string,
  doc: string,
  parse: (settings: ProcessGlobals, args: Args, scope: Scope) => unknown,
): Keyword<GlobalConfig> {
  return { name, args, doc, parse: (global, words, scope) => void parse(global.process, words, scope) };
}

function parseUnixBind({ unixBind }: ProcessGlobals, args: Args): void {
  do {
    const option = args.oneOf(['prefix', 'mode', 'user', 'uid', 'group', 'gid']);
    const value = args.next(`a value for '${option}'`);
    if (option === 'prefix') unixBind.prefix = fromConfigText(value);
    else if (option === 'mode') unixBind.mode = parseMode(value);
    else unixBind[option === 'user' || option === 'uid' ? 'user' : 'group'] = value;
  } while (!args.done);
}

function parseNode(settings: ProcessGlobals, args: Args): void {
  const name = args.next('a name');
  if (!/^[\w.-]+$/.test(name)) throw new ConfigError(`the node name '${name}' may only hold letters, digits and _ . -`);
  settings.node = name;
}

function parseRoot(settings: ProcessGlobals, args: Args, scope: Scope): void {
  const folder = fromConfigText(args.next("a folder or 'auto'"));
  settings.root = null;
  if (folder === '/') return;
  const obstacle = whyNoSystemCalls() ?? (mayChangeRoot() ? null : 'only root can do that');
  if (obstacle === null) settings.root = folder === 'auto' ? EMPTY_ROOT : resolve(folder);
  else scope.warn(`the workers are NOT confined to '${folder}', since ${obstacle}`);
}

const GLOBAL: readonly Keyword<GlobalConfig>[] = [
  row('nbthread', '<number>', 'Sets the number of worker processes (default 1).', (settings, args) => {
    settings.workers = args.integer(1, MAX_WORKERS);
  }),
  row('daemon', '', 'Goes into the background once it serves, as `-D` does.', (settings) => (settings.daemon = true)),
  row('master-worker', '[no-exit-on-failure]', 'The same as `-W`.', (settings, args) => {
    args.accept('no-exit-on-failure');
    settings.masterWorker = true;
  }),
  row('pidfile', '<file>', "Writes the master's process id to a file.", (settings, args) => {
    settings.pidFile = fromConfigText(args.next('a file'));
  }),
  row('user', '<name>', 'Runs the workers as this user.', (settings, args) => (settings.user = args.next('a user'))),
  row('uid', '<number>', 'Runs the workers with this user id.', (settings, args) => {
    settings.user = String(args.integer(0));
  }),
  row('group', '<name>', 'Runs the workers in this group.', (settings, args) => {
    settings.group = args.next('a group');
  }),
  row('gid', '<number>', 'Runs the workers with this group id.', (settings, args) => {
    settings.group = String(args.integer(0));
  }),
  row('chroot', '<folder>|auto', 'Confines the workers to this folder, or to an empty one.', parseRoot),
  row('setcap', '<name>[,…]', 'Keeps these capabilities under `user`.', (settings, args) => {
    requireSystemCalls('setcap');
    const names = new Args(args.next('a list of capabilities').split(','));
    while (!names.done) settings.capabilities.push(names.oneOf(CAPABILITY_NAMES));
  }),
  {
    ...row('insecure-setuid-wanted', '', 'Lets setuid programs work after `user` or `chroot`.', (settings, args) => {
      settings.allowsSetuid = !args.negated;
    }),
    negatable: true,
  },
  {
    ...row('set-dumpable', '[on|off|libs]', 'Allows core dumps, even after `user`.', (settings, args, scope) => {
      const wanted = (args.done || args.oneOf(['on', 'off', 'libs']) !== 'off') && !args.negated;
      settings.dumpable = wanted && tunesWithSystemCalls('set-dumpable', scope);
    }),
    negatable: true,
  },
  row('ulimit-n', '<number>', "Sets each worker's limit on descriptors.", (settings, args, scope) => {
    const count = args.leadingInteger();
    if (tunesWithSystemCalls('ulimit-n', scope)) settings.descriptors = count;
  }),
  row('fd-hard-limit', '<number>', "Caps each worker's limit on descriptors.", (settings, args, scope) => {
    const count = args.integer();
    if (tunesWithSystemCalls('fd-hard-limit', scope)) settings.mostDescriptors = count;
  }),
  {
    ...row('strict-limits', '', 'Refuses to start if the limit on descriptors cannot be set.', (settings, args) => {
      settings.strictLimits = !args.negated;
    }),
    negatable: true,
  },
  row('tune.renice.runtime', '<-20 to 19>', "Sets the workers' scheduling priority.", (settings, args) => {
    settings.priority = args.integer(-20, 19);
  }),
  row(
    'mworker-max-reloads',
    '<number>',
    'Ends a replaced worker that outlives this many reloads.',
    (settings, args) => {
      settings.maxReloads = args.integer();
    },
  ),
  row(
    'close-spread-time',
    '<time>|infinite',
    'Spreads the closing of connections in a graceful stop over this time.',
    (settings, args) => {
      settings.closeSpread = args.accept('infinite') ? Infinity : args.time();
    },
  ),
  row('grace', '<time>', 'Goes on accepting for this long after SIGUSR1.', (settings, args) => {
    settings.grace = args.time();
  }),
  row('hard-stop-after', '<time>', 'Ends a graceful stop by force after this long.', (settings, args) => {
    settings.hardStopAfter = args.time();
  }),
  row(
    'x-watchdog-timeout',
    '<time>',
    'Replaces a worker that is stuck for this long, and fails `monitor-uri` if the master is (default 20s).',
    (settings, args) => {
      settings.watchdogTimeout = args.time();
    },
  ),
  row('x-ignore-unresolved', '', "Adds `none` to every server's `init-addr`, as `-dr` does.", (settings) => {
    settings.ignoresUnresolved = true;
  }),
  row('quiet', '', 'Prints no warnings or notices, as `-q` does.', (settings) => (settings.quiet = true)),
  row('zero-warning', '', 'Refuses a config that has warnings.', (settings) => (settings.zeroWarning = true)),
  row('expose-experimental-directives', '', 'Allows the keywords that HAProxy calls experimental.', (settings) => {
    settings.experimental = true;
  }),
  row('node', '<name>', 'Names this proxy in statistics and in health checks (default: the host name).', parseNode),
  row('description', '<text>', 'Describes this proxy in statistics.', (settings, args) => {
    settings.description = [args.next('a text'), ...args.rest()].join(' ');
  }),
  row('localpeer', '<name>', 'Names this proxy in `peers` sections, unless `-L` does.', (settings, args) => {
    settings.localPeer = args.next('a name');
  }),
  row(
    'unix-bind',
    '[prefix <path>] [mode <octal>] [user|uid <user>] [group|gid <group>]',
    'Sets a path prefix and default permissions for Unix listening sockets.',
    parseUnixBind,
  ),
  hint<GlobalConfig>('expose-deprecated-directives'),
];

export const processModule: Module = {
  global: GLOBAL,
  commands: PROCESS_COMMANDS,
  finishGlobal(global, scope) {
    for (const words of forcedLines()) {
      const args = new Args(words);
      scope.language.global.take(args, 'on the command line').parse(global, args, scope);
    }
  },
};
