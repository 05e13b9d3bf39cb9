import { ConfigError } from '../../config/diagnostics.ts';
import type { GlobalConfig } from '../../config/global.ts';
import type { Keyword } from '../../config/keywords.ts';
import type { Args } from '../../config/args.ts';
import { LIBRARIES, type LuaGlobals } from './settings.ts';

function setting<Field extends keyof LuaGlobals>(
  name: string,
  usage: string,
  field: Field,
  read: (args: Args, lua: LuaGlobals) => LuaGlobals[Field],
  doc: string,
): Keyword<GlobalConfig> {
  return { name, args: usage, doc, parse: ({ lua }, args) => void (lua[field] = read(args, lua)) };
}

function loader(name: string, perWorker: boolean, doc: string): Keyword<GlobalConfig> {
  return {
    name,
    args: '<file> [<argument>…]',
    doc,
    parse({ lua }, args, scope) {
      const file = args.next('a file');
      const script = { name: file, args: args.rest(), perWorker, folder: scope.resolvePath('.') };
      // If the file is missing, the names that it would have defined are not worth an error each.
      const { declared } = lua;
      lua.declared = null;
      scope.readFile(file);
      lua.declared = declared;
      lua.scripts.push({ ...script, pathCount: lua.paths.length, place: scope.place });
    },
  };
}

function readLibraries(args: Args, { scripts, paths }: LuaGlobals): readonly string[] {
  const text = args.next("'all', 'none' or a list of libraries");
  if (scripts.length + paths.length > 0)
    throw new ConfigError(
      "'tune.lua.openlibs' must come before 'lua-load', 'lua-load-per-thread' and 'lua-prepend-path'",
    );
  if (text === 'all' || text === 'none') return text === 'all' ? LIBRARIES : [];
  const names = text.split(',');
  const unknown = names.find((name) => !LIBRARIES.some((known) => known === name));
  if (unknown !== undefined) throw new ConfigError(`'${unknown}' is not one of the libraries ${LIBRARIES.join(', ')}`);
  return names;
}

const time = (args: Args): number => args.time();

export const GLOBAL_KEYWORDS: readonly Keyword<GlobalConfig>[] = [
  loader('lua-load', false, 'Runs a Lua script in the one state of the whole proxy, which then has one worker.'),
  loader('lua-load-per-thread', true, 'Runs a Lua script in a state that each worker has for itself.'),
  {
    name: 'lua-prepend-path',
    args: '<pattern> [path|cpath]',
    doc: 'Adds a place where `require` looks for modules, ahead of the others.',
    parse({ lua }, args) {
      const pattern = args.next('a pattern, such as /etc/haproxy/?.lua');
      lua.paths.push({ pattern, variable: args.done ? 'path' : args.oneOf(['path', 'cpath']) });
    },
  },
  {
    name: 'tune.lua.bool-sample-conversion',
    args: 'normal|pre-3.1-bug',
    doc: 'Sets whether scripts get boolean samples as booleans or, by default, as 0 and 1.',
    parse({ lua }, args, scope) {
      const asIntegers = args.oneOf(['normal', 'pre-3.1-bug']) !== 'normal';
      if (lua.scripts.length === 0) lua.booleansAsIntegers = asIntegers;
      else scope.warn("'tune.lua.bool-sample-conversion' is ignored after 'lua-load' and 'lua-load-per-thread'");
    },
  },
  setting(
    'tune.lua.openlibs',
    'all|none|<library>,…',
    'libraries',
    readLibraries,
    "Chooses which of Lua's standard libraries scripts get.",
  ),
  setting(
    'tune.lua.session-timeout',
    '<time>',
    'sessionTimeout',
    time,
    'Bounds the running time of a Lua action, fetch, converter or filter (default 4s).',
  ),
  setting(
    'tune.lua.service-timeout',
    '<time>',
    'serviceTimeout',
    time,
    'Bounds the running time of a Lua service or command (default 4s).',
  ),
  setting(
    'tune.lua.task-timeout',
    '<time>',
    'taskTimeout',
    time,
    'Bounds the running time of a Lua task (default none).',
  ),
  setting(
    'tune.lua.burst-timeout',
    '<time>',
    'burstTimeout',
    time,
    'Bounds how long Lua code runs without a pause (default 1s).',
  ),
  setting(
    'tune.lua.forced-yield',
    '<instructions>',
    'forcedYield',
    (args) => args.integer(1, 2 ** 31 - 1),
    'Sets how often running Lua code is checked for its time (default 10000).',
  ),
  setting(
    'tune.lua.maxmem',
    '<megabytes>',
    'maxMemory',
    (args) => args.integer(0) * 2 ** 20,
    'Limits the memory of each Lua state.',
  ),
  setting(
    'tune.lua.log.loggers',
    'on|off',
    'logsToLoggers',
    (args) => args.onOff(),
    "Sets whether scripts' messages go to the `log` targets (default `on`).",
  ),
  setting(
    'tune.lua.log.stderr',
    'on|auto|off',
    'logsToStderr',
    (args) => args.oneOf(['on', 'auto', 'off']),
    "Sets whether scripts' messages go to stderr; by default they do if no `log` target takes them.",
  ),
  setting(
    'insecure-fork-wanted',
    '',
    'runsPrograms',
    () => true,
    'Lets Lua scripts use `os.execute` and `io.popen` after they have loaded.',
  ),
];
