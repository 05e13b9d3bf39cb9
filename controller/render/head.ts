import type { Environment } from '../model/environment.ts';
import type { Listeners } from '../model/listeners.ts';
import { digest, safeName } from '../model/names.ts';
import { escapePattern } from '../model/path.ts';
import type { Settings } from '../settings/table/index.ts';
import { serverTimeout, sslRedirectRule } from './backend.ts';
import { WHOLE_SHARE } from './canary.ts';
import type { Assembly } from './collection.ts';
import { DEFAULT_CERTIFICATE, LISTENER_AUTHORITY } from './host.ts';
import type { Feature, Share } from './output.ts';
import { bindLines, socketAddress, upstreamServers, words } from './servers.ts';
import { TEMPLATES } from './templates.ts';
import { renderTracing } from './tracing.ts';

const LOG_FORMAT =
  '%ci:%cp [%tr] %ft %b/%s %TR/%Tw/%Tc/%Tr/%Ta %ST %B %ts %rc %{+Q}r %{+Q,+E}[var(txn.host)] %{+Q,+E}[var(txn.id)]';
/** Headers that tell a backend who the client is. Some servers read an underscore as a dash. */
const FORGEABLE =
  'x[-_](?:forwarded[-_]|real[-_]ip$|scheme$|original[-_]forwarded[-_]for$)|forwarded$|ssl[-_]client[-_]|proxy$';
const TRUSTED_HOPS = [1, 2, 3, 4];
const ALL_TEXT_TYPES = ['text/', 'application/', 'image/svg+xml', 'font/'];

export interface Head {
  text: string;
  /** The files that are made of many objects' lines, with the number of lines that come before those. */
  assembled: Map<string, { assembly: Assembly; offset: number }>;
}

/** The sections that exist once: global, defaults and the frontends, with the maps and lists that they name. */
export function renderHead(listeners: Listeners, environment: Environment, share: Share): Head {
  const { options, base } = environment;
  const { output } = share;
  const s = base.settings;
  const has = (feature: Feature) => output.features.entries.has(feature);
  const assembled: Head['assembled'] = new Map();
  /** `input` is whatever `finish` uses besides the assembly's text. */
  const file = (folder: 'maps' | 'lists', assembly: Assembly, input = '', finish = (text: string) => text) => {
    const { content, digest: id } = assembly.whole();
    const path = share.largeFile(`${folder}/${digest(id + input)}.${folder === 'maps' ? 'map' : 'txt'}`, () =>
      finish(content()),
    );
    assembled.set(path, { assembly, offset: assembly === output.certificateList ? 1 : 0 });
    return path;
  };

  const certificate = share.certificate(listeners.certificate);
  const clientCertificates = has('clientCertificates') || listeners.authority !== undefined;
  const list = file('lists', output.certificateList, certificate, (text) => {
    const lines = has('clientCertificates') ? withExactHostsFirst(text) : text;
    return `${certificate} !*\n${lines.replaceAll(DEFAULT_CERTIFICATE, certificate)}`;
  });
  const defaultAuthority = listeners.authority?.id ?? 'none';
  const tls = words(
    `ssl crt-list ${list} alpn ${s.tlsAlpn.join(',')}`,
    s.strictSni && 'strict-sni',
    listeners.authority && `${share.trust(listeners.authority)} verify optional`,
    // Routes answer a bad certificate themselves, and some admit one.
    clientCertificates && 'ca-ignore-err all crt-ignore-err all',
  );
  const acceptProxy = s.acceptProxyProtocol && !s.proxyProtocolFrom ? 'accept-proxy' : '';
  const passthrough = has('passthrough') && {
    binds: bindLines(options, options.httpsPort, acceptProxy),
    ownHosts: has('wildcardPassthrough') && file('lists', output.hostsWithoutCertificate),
    socket: `abns@fairlead-https-${options.httpsPort}`,
  };
  const patterned = output.patterns.entries.size > 0;
  const captures = [...output.features.entries.keys()].filter((feature) => feature.startsWith('capture'));
  const text = TEMPLATES.head({
    s,
    options,
    workers: s.workers ?? options.workers,
    logTargets: s.logTargets.map(logTarget),
    logFormat: s.logFormat ?? (captures.length > 0 ? `${LOG_FORMAT} %hr` : LOG_FORMAT),
    captures,
    peers: peersView(listeners, environment),
    serverTimeout: serverTimeout(s),
    sslRedirect: sslRedirectRule(s, options),
    tracing: renderTracing(s, share),
    gzipTypes: s.gzipTypes.includes('*') ? ALL_TEXT_TYPES : [...new Set(['text/html', ...s.gzipTypes])],
    trusted: s.trustForwardedHeaders || s.trustForwardedFor ? s.trustedProxies : undefined,
    hops: (s.trustForwardedFor ?? s.trustForwardedHeaders) ? TRUSTED_HOPS : [],
    forgeable: `^(?:${FORGEABLE}${/^x-forwarded-/i.test(s.forwardedForHeader) ? '' : `|${escapePattern(s.forwardedForHeader.toLowerCase())}$`})`,
    routes: file('maps', output.routes),
    patterns: patterned && file('maps', output.patterns),
    patternHosts: patterned && file('lists', output.patternHosts),
    serverNames:
      (clientCertificates || passthrough) &&
      file('maps', output.serverNames, defaultAuthority, (text) =>
        text.replaceAll(LISTENER_AUTHORITY, defaultAuthority),
      ),
    defaultAuthority,
    tiers: [
      { variable: 'txn.host', expression: undefined },
      ...(has('wildcards') ? [{ variable: 'txn.tier', expression: 'var(txn.host),regsub(^[\\w-]+[.],*.)' }] : []),
      ...(has('anyHost') ? [{ variable: 'txn.tier', expression: 'str(*)' }] : []),
    ],
    ipv6Hosts: has('anyHost'),
    canaries: has('canaries') && { whole: WHOLE_SHARE },
    canaryRules: output.canaryRules.sorted(),
    frontends: [
      {
        scheme: 'http',
        // Behind a Service, clients use the standard ports.
        port: options.publicHttpsPort === options.httpsPort ? options.httpPort : 80,
        binds: bindLines(options, options.httpPort, acceptProxy),
        expectsProxy: s.proxyProtocolFrom !== undefined,
      },
      {
        scheme: 'https',
        port: options.publicHttpsPort,
        binds: passthrough
          ? [`${passthrough.socket} accept-proxy ${tls}`]
          : bindLines(options, options.httpsPort, words(acceptProxy, tls)),
        expectsProxy: s.proxyProtocolFrom !== undefined && !passthrough,
        clientCertificates,
        hsts: s.hsts && hstsValue(s),
      },
    ],
    passthrough,
    statsBinds: bindLines(options, options.statsPort),
    fallback: listeners.fallback && upstreamServers(listeners.fallback, options, share),
  });
  return { text, assembled };
}

/**
 * Stock HAProxy prefers a wildcard's ECDSA certificate to a host's own RSA one, and would then verify that host's
 * clients against the wildcard's CA. So a wildcard excludes the hosts under it where either line has a CA.
 */
function withExactHostsFirst(list: string): string {
  const excluded = new Map<string, string>();
  const trusting = new Set([...list.matchAll(/\[ca-file .* (\S+)$/gm)].map(([, name]) => name));
  for (const [, host, parent = ''] of list.matchAll(/ ([\w-]+\.(\S+))$/gm)) {
    if (trusting.has(host) || trusting.has(`*.${parent}`))
      excluded.set(parent, `${excluded.get(parent) ?? ''} !${host}`);
  }
  return list.replace(/ \*\.(\S+)$/gm, (line, parent: string) => line + (excluded.get(parent) ?? ''));
}

function hstsValue({ hstsMaxAge, hstsIncludeSubdomains, hstsPreload }: Settings): string {
  return `max-age=${hstsMaxAge}${hstsIncludeSubdomains ? '; includeSubDomains' : ''}${hstsPreload ? '; preload' : ''}`;
}

function logTarget({
  address,
  port,
  length,
  format,
  facility,
  level,
  minLevel,
}: Settings['logTargets'][number]): string {
  const stream = address === 'stdout' || address === 'stderr';
  return words(
    port && !stream ? `${address}:${port}` : address,
    `len ${length ?? 4096}`,
    format && `format ${format}`,
    facility,
    level,
    level && minLevel,
  );
}

function peersView({ peers }: Listeners, { options }: Environment) {
  if (!options.peers) return undefined;
  const { port, localName } = options.peers;
  const everywhere = peers.some(({ address }) => address.includes(':')) ? '::' : '0.0.0.0';
  return [
    { name: localName, address: socketAddress(options.bindAddress ?? everywhere, port) },
    ...peers.map(({ name, address }) => ({ name: safeName(name), address: socketAddress(address, port) })),
  ];
}
