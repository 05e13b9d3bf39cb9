import { hostPatternOf, hostPatternRank, isHostPattern } from '../model/host-patterns.ts';
import { NOT_FOUND } from '../model/listeners.ts';
import { digest } from '../model/names.ts';
import { type PathMatch, escapePattern } from '../model/path.ts';
import { ANY_HOST, type Route, type VirtualHost } from '../model/routes.ts';
import { renderChoices } from './choices.ts';
import type { Contribution, HostTable } from './output.ts';
import { bounded } from './quote.ts';
import { aliasLine } from './route-metrics.ts';

/** Stands in the certificate list for the default certificate's file, which can change without the host changing. */
export const DEFAULT_CERTIFICATE = '<default>';

/** Stands in the map of server names for the id of the listener's own CA. */
export const LISTENER_AUTHORITY = '<listener>';

const KEY_ENDS = { exact: '/?', prefix: '/', begin: '', regex: '' };
const PATTERN_ENDS = { exact: '$', prefix: '(?:/|$)', begin: '', regex: '' };

const isRoot = ({ kind, text }: PathMatch) => kind === 'prefix' && text === '/';

function mapKey(host: string, path: PathMatch): string {
  return `${host}${path.text}${isRoot(path) ? '' : KEY_ENDS[path.kind]}`;
}

function mapPattern(host: string, path: PathMatch): string {
  const start = `^${escapePattern(host)}/`;
  if (path.kind === 'regex') return bounded(`${start}(?i:${path.text})`);
  return `${start}(?:${escapePattern(path.text)}${isRoot(path) ? '' : PATTERN_ENDS[path.kind]})`;
}

function byPath(routes: readonly Route[]): [Route, ...Route[]][] {
  const groups: [Route, ...Route[]][] = [];
  for (const route of routes) {
    const last = groups.at(-1);
    if (last?.[0].path.kind === route.path.kind && last[0].path.text === route.path.text) last.push(route);
    else groups.push([route]);
  }
  return groups;
}

export function renderHost(host: VirtualHost, output: Contribution): void {
  const table = output.whole.table(host.hostTable);
  // A request's host ends at a colon, so no client can name this key.
  const name = isHostPattern(host.name) ? `pattern:${digest(host.name)}` : host.name;
  const groups = byPath(host.routes);
  const lines = groups.map((routes) => ({ path: routes[0].path, target: renderChoices(routes, table, output) }));
  if (!host.fallsThrough && !lines.some(({ path }) => isRoot(path))) {
    lines.push({ path: { kind: 'prefix', text: '/' }, target: NOT_FOUND });
  }
  // The last route of a path is the one that gets what the others leave.
  const owners = groups.map((routes) => routes.at(-1)?.owner);
  const text = (keyOf: typeof mapKey) => lines.map(({ path, target }) => `${keyOf(name, path)} ${target}\n`).join('');
  const ordered = lines.some(({ path }) => path.kind === 'regex');
  const aliases = lines.map(({ path }, index) =>
    aliasLine((ordered ? mapPattern : mapKey)(name, path), host.name, groups[index]?.[0].writtenPath ?? path.text),
  );
  if (aliases.some(Boolean)) output.hold(table.aliases, name, aliases.join(''));
  if (ordered) {
    // Order decides between patterns and plain paths, so all of this host's routes go into the ordered map.
    output.hold(table.patterns, name, text(mapPattern), owners);
    output.hold(table.patternHosts, name, `${name}\n`);
  } else if (lines.length > 0) output.hold(table.routes, name, text(mapKey), owners.length === 1 ? owners[0] : owners);
  if (host.anyDepth && name.startsWith('*.')) output.hold(table.suffixes, name, `${name.slice(1)} ${name}\n`);
  else if (name.startsWith('*') && lines.length > 0) output.needIn(table, name === ANY_HOST ? 'anyHost' : 'wildcards');
  if (name !== host.name) {
    const line = `${bounded(hostPatternOf(host.name))} ${name}\n`;
    if (lines.length > 0) output.hold(table.hostPatterns, hostPatternRank(host.name), line, owners[0]);
  } else if (name !== ANY_HOST) renderTls(host, table, output);
}

function renderTls({ name, tls, routes }: VirtualHost, table: HostTable, output: Contribution): void {
  const { certificate, ciphers, passthrough, authority } = tls;
  if (passthrough) {
    output.needIn(table, 'passthrough');
    if (name.startsWith('*')) output.needIn(table, 'wildcardPassthrough');
    return output.hold(table.serverNames, name, `${name} ~${passthrough}\n`);
  }
  if (routes.length > 0 && !certificate) output.hold(table.hostsWithoutCertificate, name, `${name}\n`);
  if (!certificate && !authority && !ciphers && !tls.known) return;
  if (authority) output.needIn(table, 'clientCertificates');
  const options = [
    authority && `${output.trust(authority)} verify optional`,
    ciphers?.list && `ciphers ${ciphers.list}`,
    ciphers?.order && `x-cipher-order ${ciphers.order}`,
  ]
    .filter(Boolean)
    .join(' ');
  const line = `${certificate ? output.certificate(certificate) : DEFAULT_CERTIFICATE}${options && ` [${options}]`} ${name}\n`;
  output.hold(table.certificateList, name, line, ciphers?.owner ?? authority?.secret ?? certificate?.secret);
  output.hold(table.serverNames, name, `${name} ${authority?.id ?? LISTENER_AUTHORITY}\n`);
}
