import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../core/commands/command.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import { reportNameservers } from '../backends/discovery/counters.ts';
import { JSON_SCHEMA, jsonValue, typedValue } from './field.ts';
import { csvLines, jsonLines, typedLines } from './formats.ts';
import { processInfo } from './info.ts';
import { nameserverLines } from './nameservers.ts';
import { statsFileLines } from './stats-file.ts';
import { gatherSubjects, type Subject, withoutHidden } from './subjects.ts';

const TYPE_BITS = { frontend: 1, backend: 2, server: 4, listener: 8 };

/** `<proxy> <type> <server id>`, where -1 is any. */
async function select(args: Args, master: MasterRuntime): Promise<Subject[]> {
  const { config } = master;
  if (args.peek(2) === undefined || !/^-?\d+$/.test(args.peek(1)!)) return gatherSubjects(master, config.proxies);
  const wanted = args.next('a proxy');
  const [types, id] = [args.integer(-1), args.integer(-1)];
  const named = config.proxies.filter(({ name }) => name === wanted);
  if (named.length === 0 && !/^-?[1-9]\d*$/.test(wanted)) throw new ConfigError('No such proxy.');
  const byId = config.proxies.filter((proxy) => wanted === '-1' || config.idOf(proxy) === Number(wanted));
  const subjects = await gatherSubjects(master, named.length > 0 ? named : byId);
  return subjects.filter((each) => TYPE_BITS[each.kind] & types && (id === -1 || each.id === 0 || each.id === id));
}

function clearCounters(name: string, all: boolean, doc: string): RuntimeCommand {
  return {
    name,
    args: '',
    doc,
    level: all ? 'admin' : 'operator',
    async run(_args, { master }) {
      await master.stats.collect();
      master.stats.totals.clear(all);
      if (all) master.stats.routes.clear();
      await master.backends.clearCounters(all);
      return '';
    },
  };
}

export const STATS_COMMANDS: readonly RuntimeCommand[] = [
  {
    name: 'show stat',
    args: '[domain proxy|resolvers] [<proxy>|<id> <type> <server id>] [typed|json] [desc] [up|no-maint]',
    doc: 'Prints the statistics of frontends, backends and servers, as CSV unless told otherwise.',
    level: 'user',
    async run(args, { master }) {
      const domain = args.accept('domain') ? args.optional() : 'proxy';
      if (domain === 'resolvers' || domain === 'dns')
        return nameserverLines(await reportNameservers(master), new Set(args.rest()));
      if (domain !== 'proxy') throw new ConfigError('Invalid statistics domain.');
      const selected = await select(args, master);
      const options = new Set(args.rest());
      const subjects = withoutHidden(selected, options.has('up'), options.has('no-maint'));
      if (options.has('json')) return jsonLines(subjects);
      return options.has('typed') ? typedLines(subjects, options.has('desc')) : csvLines(subjects);
    },
  },
  {
    name: 'show info',
    args: '[typed|json] [desc]',
    doc: 'Prints figures about the proxy as a whole.',
    level: 'user',
    async run(args, { master }) {
      await master.stats.collect();
      const options = new Set(args.rest());
      const described = options.has('desc');
      const lines = processInfo(master);
      if (options.has('json')) return `${JSON.stringify(lines.map((line) => jsonValue(line, line.value)))}\n`;
      return lines.map((line) =>
        options.has('typed')
          ? `${line.position}.${line.name}.1:${typedValue(line, line.value, described)}`
          : `${line.name}: ${line.value}${described ? `:"${line.doc}"` : ''}\n`,
      );
    },
  },
  {
    name: 'show schema json',
    args: '',
    doc: 'Prints the schema of the JSON forms of `show info` and `show stat`.',
    level: 'user',
    run: () => `${JSON_SCHEMA}\n`,
  },
  clearCounters('clear counters', false, 'Resets the peaks in the statistics.'),
  clearCounters('clear counters all', true, 'Resets every counter.'),
  {
    name: 'dump stats-file',
    args: '',
    doc: 'Prints the counters in the form that `stats-file` loads.',
    level: 'user',
    async run(_args, { master }) {
      await master.stats.collect();
      return statsFileLines(master.config, master.stats.totals);
    },
  },
];
