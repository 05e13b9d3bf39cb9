import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { lines } from '../../../core/commands/text.ts';
import type { MasterRuntime } from '../../../core/master-runtime.ts';
import { tick } from '../../../io/clock.ts';
import { COUNTERS } from '../../dns/nameserver.ts';
import { RESOLVERS } from '../../dns/section.ts';
import type { Backend } from '../backend.ts';
import { type NameserverReport, reportNameservers } from '../discovery/counters.ts';
import { formatState, STATE_HEADER } from '../state-file.ts';

/** The one that is named, by name or id, or else all. */
function chosenBackends(args: Args, { config, backends }: MasterRuntime): Backend[] {
  const name = args.optional();
  const proxies = [...config.backends.values()].filter(
    (proxy) => name === undefined || name === proxy.name || name.replace(/^#/, '') === `${config.idOf(proxy)}`,
  );
  if (name !== undefined && proxies.length === 0) throw new ConfigError("Can't find backend.");
  return proxies.map((proxy) => backends.registry.of(proxy));
}

const CONNECTIONS_HEADER =
  '# bkname/svname bkid/svid addr port - purge_delay served used_cur used_max need_est idle_sess unsafe_nb safe_nb idle_lim idle_cur idle_per_thr[1]\n';

async function showConnections(args: Args, master: MasterRuntime): Promise<string> {
  const backends = chosenBackends(args, master);
  const loads = await master.backends.load(backends.length === 1 ? [backends[0]!.name] : null);
  const rows = backends.flatMap((backend) => {
    const ofServers = new Map(loads.get(backend.name)?.servers.map((load) => [load.name, load]));
    return backend.servers.map(({ name, id, status, config: { connection } }) => {
      const { active = 0, peak = 0, idle = 0 } = ofServers.get(name) ?? {};
      const who = `${backend.name}/${name} ${master.config.idOf(backend.config)}/${id} ${status.host ?? '-'} ${status.port}`;
      return `${who} - ${[connection.poolPurgeDelay, active, active, peak, peak, 0, idle, 0, connection.poolMax, idle, idle].join(' ')}\n`;
    });
  });
  return CONNECTIONS_HEADER + rows.join('');
}

async function showResolvers(args: Args, master: MasterRuntime): Promise<string> {
  const wanted = args.optional();
  const sections = [...master.config.sections(RESOLVERS).keys()].filter((name) => name === (wanted ?? name));
  if (wanted !== undefined && sections.length === 0) throw new ConfigError("Can't find that resolvers section");
  const reports = await reportNameservers(master);
  const describe = ({ name, counters }: NameserverReport): string[] => [
    ` nameserver ${name}:`,
    ...COUNTERS.map((counter) => `  ${`${counter}:`.padEnd(13)}${counters[counter]}`),
  ];
  return lines(
    sections.flatMap((name) => [
      `Resolvers section ${name}`,
      ...reports.filter(({ section }) => section === name).flatMap(describe),
    ]),
  );
}

export const SHOW_COMMANDS: readonly RuntimeCommand[] = [
  {
    name: 'show backend',
    args: '',
    doc: 'Lists the backends.',
    level: 'user',
    run: (_args, { master }) => lines(['# name', ...master.config.backends.keys()]),
  },
  {
    name: 'show servers state',
    args: '[<backend>]',
    doc: 'Shows the state of servers, in the format of a server state file.',
    level: 'user',
    run(args, { master }) {
      tick();
      const servers = chosenBackends(args, master).flatMap((backend) => backend.servers);
      return STATE_HEADER + servers.map((server) => formatState(server, master.backends)).join('');
    },
  },
  {
    name: 'show servers conn',
    args: '[<backend>]',
    doc: 'Shows the used and idle connections of servers.',
    level: 'user',
    run: (args, { master }) => showConnections(args, master),
  },
  {
    name: 'show resolvers',
    args: '[<section>]',
    doc: 'Shows the counters of each name server.',
    level: 'user',
    run: (args, { master }) => showResolvers(args, master),
  },
];
