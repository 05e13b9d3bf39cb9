import type { Environment } from '../model/environment.ts';
import type { Host } from '../model/host.ts';
import { escapePattern } from '../model/path.ts';
import type { Matcher } from '../model/precedence.ts';
import { ANY_HOST } from '../model/route.ts';
import { renderCanary } from './canary.ts';
import type { Share } from './output.ts';
import { bounded } from './quote.ts';

/** Stands in the certificate list for the default certificate's file, which can change without the host changing. */
export const DEFAULT_CERTIFICATE = '<default>';

/** Stands in the map of server names for the id of the listener's own CA. */
export const LISTENER_AUTHORITY = '<listener>';

const KEY_ENDS = { exact: '/?', prefix: '/', begin: '', regex: '' };
const PATTERN_ENDS = { exact: '$', prefix: '(?:/|$)', begin: '', regex: '' };

type Place = Pick<Matcher, 'match' | 'path'>;

function mapKey(host: string, { match, path }: Place): string {
  return `${host}${path}${match === 'prefix' && path === '/' ? '' : KEY_ENDS[match]}`;
}

function mapPattern(host: string, { match, path }: Place): string {
  const start = `^${escapePattern(host)}/`;
  if (match === 'regex') return bounded(`${start}(?i:${path})`);
  return `${start}(?:${escapePattern(path)}${match === 'prefix' && path === '/' ? '' : PATTERN_ENDS[match]})`;
}

export function renderHost(host: Host, environment: Environment, share: Share): void {
  const { name, entries } = host;
  const { output } = share;
  const lines = entries.map(({ match, path, route, canary }): { place: Place; target: string } => ({
    place: { match, path },
    target: canary ? renderCanary(route, canary, share) : route.backend,
  }));
  if (!host.fallsThrough && !entries.some(({ match, path }) => match === 'prefix' && path === '/')) {
    lines.push({ place: { match: 'prefix', path: '/' }, target: 'not-found' });
  }
  const owners = entries.map(({ rule }) => rule.ingress.ref);
  if (entries.some(({ match }) => match === 'regex')) {
    // Order decides between patterns and plain paths, so all of this host's rules go into the ordered map.
    share.hold(
      output.patterns,
      name,
      lines.map(({ place, target }) => `${mapPattern(name, place)} ${target}\n`).join(''),
      owners,
    );
    share.hold(output.patternHosts, name, `${name}\n`);
  } else if (lines.length > 0) {
    share.hold(
      output.routes,
      name,
      lines.map(({ place, target }) => `${mapKey(name, place)} ${target}\n`).join(''),
      owners.length === 1 ? owners[0] : owners,
    );
  }
  if (name.startsWith('*') && lines.length > 0) share.need(name === ANY_HOST ? 'anyHost' : 'wildcards');
  if (name !== ANY_HOST) renderTls(host, environment, share);
}

function renderTls({ name, tls, entries }: Host, { base }: Environment, share: Share): void {
  const { certificate, ciphers, passthrough, authority } = tls;
  const { output } = share;
  const passed = passthrough && entries.find(({ rule }) => rule === passthrough)?.route;
  if (passed) {
    share.need('passthrough');
    if (name.startsWith('*')) share.need('wildcardPassthrough');
    return share.hold(output.serverNames, name, `${name} ~${passed.backend}:tls\n`);
  }
  if (entries.length > 0 && !certificate) share.hold(output.hostsWithoutCertificate, name, `${name}\n`);
  // The listener itself asks for certificates from the ConfigMap's CA.
  const { clientCaSecret: shared, clientVerify } = base.settings;
  const inherited =
    clientVerify !== 'off' &&
    shared?.namespace === authority?.secret.namespace &&
    shared?.name === authority?.secret.name;
  const own = inherited ? undefined : authority;
  if (!certificate && !own && !ciphers) return;
  if (own) share.need('clientCertificates');
  const options = [own && `${share.trust(own)} verify optional`, ciphers && `ciphers ${ciphers.list}`]
    .filter(Boolean)
    .join(' ');
  const line = `${certificate ? share.certificate(certificate) : DEFAULT_CERTIFICATE}${options && ` [${options}]`} ${name}\n`;
  share.hold(output.certificateList, name, line, ciphers?.from.ref ?? own?.secret ?? certificate?.secret);
  share.hold(output.serverNames, name, `${name} ${own?.id ?? LISTENER_AUTHORITY}\n`);
}
