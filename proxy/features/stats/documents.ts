import type { ProxyConfig } from '../../config/proxy.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import { reportNameservers } from '../backends/discovery/counters.ts';
import { otelCounts } from '../otel/commands.ts';
import { JSON_SCHEMA } from './field.ts';
import { csvLines, jsonLines, typedLines } from './formats.ts';
import { metricLines } from './metrics.ts';
import { gatherSubjects, withoutHidden } from './subjects.ts';
import type { DocumentRequest } from './topics.ts';

async function metrics(master: MasterRuntime, options: DocumentRequest['options']): Promise<Iterable<string>> {
  const scopes = options.get('scope') ?? [];
  const needed = ({ isFrontend, isBackend }: ProxyConfig): boolean =>
    scopes.some(
      (scope) => (isFrontend && /frontend|listener/.test(scope)) || (isBackend && /backend|server/.test(scope)),
    );
  const subjects = await gatherSubjects(master, master.config.proxies.filter(needed));
  if (scopes.includes('sticktable')) await master.tables.settle();
  const telemetry = master.config.proxies.some(({ otel }) => otel.filters.length > 0) ? await otelCounts(master) : null;
  const names = options.get('metrics')?.flatMap((list) => list.split(',').filter(Boolean)) ?? [];
  const nameservers = scopes.includes('resolver') ? await reportNameservers(master) : [];
  const choice = { scopes, names, extras: options.has('extra-counters'), described: options.has('desc-labels') };
  return metricLines(master, withoutHidden(subjects, false, options.has('no-maint')), choice, {
    telemetry,
    nameservers,
  });
}

/** What a worker's stats page or metrics service sends, in lines of config text. */
export async function writeDocument(master: MasterRuntime, request: DocumentRequest): Promise<Iterable<string>> {
  const { format, scope, options, page } = request;
  if (format === 'schema') return [`${JSON_SCHEMA}\n`];
  if (format === 'metrics') return metrics(master, options);
  const filter = options.get('scope')?.[0]?.toLowerCase() ?? '';
  const proxies = master.config.proxies.filter(
    ({ name }) => (scope === null || scope.includes(name)) && name.toLowerCase().includes(filter),
  );
  if (page) return [await (await import('./page/render.ts')).renderPage(master, proxies, options, page)];
  const subjects = withoutHidden(await gatherSubjects(master, proxies), options.has('up'), options.has('no-maint'));
  if (format === 'typed') return typedLines(subjects, false);
  return format === 'json' ? jsonLines(subjects) : csvLines(subjects);
}
