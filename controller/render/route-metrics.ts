/**
 * Tells the proxy how to label its counts. The labels are read from what the config holds anyway, which is the name of
 * the backend and the key in the map of routes. So only the few routes for which that would go wrong make it larger.
 */
import { NOT_FOUND } from '../model/listeners.ts';
import { safeName } from '../model/names.ts';
import type { ProxySettings } from '../model/proxy.ts';
import type { Backend, ServiceName } from '../model/routes.ts';
import { word } from './quote.ts';
import type { TableFiles } from './table-files.ts';

const LONGEST_PATH = 200;
const KEY_END = /(.)\/[?]?$/;

/**
 * `namespace_owner_service_port`. For a canary these are the main route's, and `:owner_service_port` follows. It is
 * undefined where the backend's name begins with just that.
 */
export function descriptionOf({ name, owner, service, canaryOf }: Backend): string | undefined {
  if (!owner || name === NOT_FOUND) return '___';
  const parts = (of: string, to: ServiceName | undefined) =>
    to ? safeName(of, to.name, to.port) : `${safeName(of)}__`;
  const own = parts(owner.name, service);
  const namespace = safeName(owner.namespace);
  if (canaryOf) return `${namespace}_${parts(canaryOf.name, canaryOf.service)}:${own}`;
  const text = `${namespace}_${own}`;
  return name === text || (name.startsWith(`${text}_`) && !name.includes(':')) ? undefined : text;
}

/** The line of the map of aliases, for a key from which the host and the path as it was written cannot be read. */
export function aliasLine(key: string, host: string, path: string): string {
  const plain = key.startsWith(`${host}/`) && key.slice(host.length).replace(KEY_END, '$1') === path;
  if (plain && path.length <= LONGEST_PATH) return '';
  // A slash ends the host. A pattern need not begin with one, and then gets a mark that the label drops.
  const shown = path.replace(/^(?!\/)/, '//:').slice(0, LONGEST_PATH);
  return `${key} ${`${host.replaceAll('/', '?')}${shown}`.replace(/[\p{Cc}\p{Cs}]/gu, '?')}/?\n`;
}

const OWN = 'x-be_description,regsub(_.*:,_)';

const LABELS = {
  namespace: `${OWN},field(1,_)`,
  ingress: `${OWN},field(2,_)`,
  service: `${OWN},field(3,_)`,
  host: 'x-route,field(1,/)',
  path: String.raw`x-route,regsub('^[^/]*(?://:)?',),regsub('${KEY_END.source}','\1')`,
};

const NOTES = {
  main_ingress: 'x-be_description,field(2,_)',
  main_service: 'x-be_description,field(3,_)',
  main_port: 'x-be_description,field(4,_:)',
  upstream: String.raw`x-be_description,regsub('^([^_]*)_[^_]*_([^_]*)_([^_:]*).*','\1-\2-\3'),regsub(.*--$,upstream-default-backend)`,
  canary: String.raw`x-be_description,regsub('^([^_]*)_.*:[^_]*_([^_]*)_',':\1-\2-'),field(2,:)`,
};

/** The lines of the `x-routes` section. */
export function routeMetricLines({ routeMetrics }: ProxySettings, tables: readonly TableFiles[]): string[] {
  const files = (keyword: string, paths: (string | undefined)[]) =>
    [...new Set(paths)].flatMap((path) => (path ? `${keyword} ${path}` : []));
  return [
    ...files(
      'map',
      tables.flatMap((each) => [each.path('maps', each.table.routes), each.optionalPath('maps', each.table.patterns)]),
    ),
    ...files(
      'aliases',
      tables.map((each) => each.optionalPath('maps', each.table.aliases)),
    ),
    ...Object.entries(LABELS).map(([name, sample]) => `label ${name} ${word(sample)}`),
    ...Object.entries(NOTES).map(([name, sample]) => `note ${name} ${word(sample)}`),
    ...routeMetrics.histograms.map(({ name, measure, bounds }) => `histogram ${name} ${measure} ${bounds.join(' ')}`),
    `max-series ${routeMetrics.maxSeries}`,
  ];
}
