import { createHash } from 'node:crypto';
import Handlebars from 'handlebars';
import { fromConfigText, toConfigText } from '../../../config/diagnostics.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import { FAIRLEAD_VERSION } from '../../../config/version.ts';
import { formatAge } from '../../../core/commands/text.ts';
import type { MasterRuntime } from '../../../core/master-runtime.ts';
import { keyOf, Slot } from '../slots.ts';
import { gatherSubjects, type Subject, withoutHidden } from '../subjects.ts';
import type { AdminOutcome, DocumentRequest, PageRequest } from '../topics.ts';
import script from './live.js?raw';
import style from './page.css?raw';
import source from './page.hbs?raw';
import { abbreviate, formatBytes, rowOf, toneOf } from './view.ts';

type Options = DocumentRequest['options'];

/** Proxies on one page. */
const PAGE_SIZE = 100;

const OUTCOMES: Record<AdminOutcome, string> = {
  DONE: 'The action was applied.',
  PART: 'The action was applied to only some of the servers.',
  NONE: 'Nothing has changed: choose an action and at least one server.',
  ERRP: 'The action was not applied: its name, backend or servers are unknown.',
  DENY: 'The action was refused: you are not an admin of this page.',
  IVAL: 'That request method is not supported.',
};

const ACTIONS = Object.entries({
  dhlth: 'Disable health checks',
  ehlth: 'Enable health checks',
  hrunn: 'Force health up',
  hnolb: 'Force health to NOLB',
  hdown: 'Force health down',
  dagent: 'Disable agent checks',
  eagent: 'Enable agent checks',
  arunn: 'Force agent up',
  adown: 'Force agent down',
  shutdown: 'End all sessions',
}).map(([value, text]) => ({ value, text }));

const template = Handlebars.compile(source, { strict: true });
const hashOf = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
const POLICY = `default-src 'none'; style-src ${hashOf(style)}; script-src ${hashOf(script)}; img-src data:; connect-src 'self'; form-action 'self'; base-uri 'none'`;

/** Judges by the master's own state. It asks no worker, so it is quick for any number of backends. */
function hasProblem(master: MasterRuntime, proxy: ProxyConfig): boolean {
  if (proxy.isFrontend && master.process.frontendState(proxy.name) !== 'open') return true;
  if (!proxy.isBackend) return false;
  // Servers that nothing has touched are as their lines say.
  const live = master.backends.registry.live.get(proxy.name);
  return live ? live.servers.some(({ usable }) => !usable) : proxy.servers.some(({ options }) => options.disabled);
}

function sectionsOf(subjects: readonly Subject[], page: PageRequest): object[] {
  const groups = new Map<ProxyConfig, Subject[]>();
  for (const subject of subjects)
    groups
      .set(subject.proxy, groups.get(subject.proxy) ?? [])
      .get(subject.proxy)!
      .push(subject);
  return [...groups].map(([proxy, members]) => ({
    name: proxy.name,
    legend: `${proxy.kind}, ${proxy.mode}${page.showsLegends ? `, id ${members[0]!.proxyId}` : ''}`,
    description: fromConfigText(proxy.description),
    tone: toneOf(members.at(-1)!),
    troubleTitle: proxy.kind === 'listen' ? 'Denied, retries' : proxy.isBackend ? 'Retries' : 'Denied',
    actionable: page.admin && members.some(({ server }) => server),
    rows: members.map((subject) => rowOf(subject, page)),
  }));
}

function tilesOf(
  master: MasterRuntime,
  proxies: readonly ProxyConfig[],
  troubled: number,
  page: PageRequest,
): object[] {
  const frontends = proxies.filter(({ isFrontend }) => isFrontend);
  const sum = (slot: Slot): number =>
    frontends.reduce((total, { name }) => total + master.stats.totals.read(keyOf('frontend', name))[slot]!, 0);
  const { load, memory } = master.stats.usage();
  const { workers } = master.config.global.process;
  const { startedAt, reloads, failedReloads } = master.process;
  const tile = (title: string, value: string, detail: string, tone = ''): object => ({ title, value, detail, tone });
  const reloaded = failedReloads > 0 ? 'the last reload was refused' : `${reloads} reloads`;
  return [
    tile('Requests a second', abbreviate(sum(Slot.RequestRate)), `${abbreviate(sum(Slot.Requests))} in all`),
    tile('Connections', abbreviate(sum(Slot.Current)), `${abbreviate(sum(Slot.Connections))} in all`),
    tile(
      '5xx responses',
      abbreviate(sum(Slot.Status5xx)),
      `${((100 * sum(Slot.Status5xx)) / (sum(Slot.Requests) || 1)).toFixed(2)}% of requests`,
    ),
    tile('Need attention', String(troubled), `of ${proxies.length} proxies`, troubled > 0 ? 'warn' : 'good'),
    tile(
      'Load',
      `${Math.round(100 * load)}%`,
      `${workers} ${workers > 1 ? 'workers' : 'worker'}, ${formatBytes(memory)}`,
    ),
    tile(
      'Uptime',
      formatAge((Date.now() - startedAt) / 1000),
      page.showsVersion ? `${reloaded}, v${FAIRLEAD_VERSION}` : reloaded,
      failedReloads > 0 ? 'bad' : '',
    ),
  ];
}

/** The page as config text. `proxies` are those that the scope and the filter let through. */
export async function renderPage(
  master: MasterRuntime,
  proxies: readonly ProxyConfig[],
  options: Options,
  page: PageRequest,
): Promise<string> {
  const option = (name: string): string => options.get(name)?.[0] ?? '';
  const enabled = proxies.filter(({ disabled }) => !disabled);
  const troubled = enabled.filter((proxy) => hasProblem(master, proxy));
  const listed = options.has('problems') ? troubled : enabled;
  const from = Math.min(Math.max(parseInt(option('from')) || 0, 0), listed.length);
  const shown = listed.slice(from, from + PAGE_SIZE);
  const subjects = withoutHidden(await gatherSubjects(master, shown), options.has('up'), options.has('no-maint'));
  const flags = ['problems', 'up', 'no-maint', 'norefresh'].filter((name) => options.has(name));
  const scope = option('scope') && `;scope=${encodeURIComponent(option('scope'))}`;
  const view = page.uri + flags.map((name) => `;${name}`).join('') + scope;
  const outcome = option('st');
  const html = template({
    policy: POLICY,
    style,
    script,
    uri: page.uri,
    view,
    here: from > 0 ? `${view};from=${from}` : view,
    node: fromConfigText(page.node ?? ''),
    description: fromConfigText(page.description ?? ''),
    refresh: page.refresh,
    live: !options.has('norefresh'),
    filter: option('scope'),
    problems: options.has('problems'),
    hidesDown: options.has('up'),
    message: Object.hasOwn(OUTCOMES, outcome) ? OUTCOMES[outcome as AdminOutcome] : '',
    succeeded: outcome === 'DONE',
    tiles: tilesOf(master, enabled, troubled.length, page),
    sections: sectionsOf(subjects, page),
    actions: ACTIONS,
    range: listed.length > PAGE_SIZE ? `${from + 1} to ${from + shown.length} of ${listed.length}` : '',
    previous: from > 0 ? `${view};from=${Math.max(from - PAGE_SIZE, 0)}` : '',
    next: from + PAGE_SIZE < listed.length ? `${view};from=${from + PAGE_SIZE}` : '',
  });
  return toConfigText(html);
}
