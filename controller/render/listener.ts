import type { HttpListener, ListenerTls } from '../model/listeners.ts';
import type { ProxySettings } from '../model/proxy.ts';
import type { PlanOptions } from '../plan.ts';
import { DEFAULT_CERTIFICATE, LISTENER_AUTHORITY } from './host.ts';
import { REROUTE_RULES, TO_WILDCARD, lookupRules } from './lookup.ts';
import type { Contribution } from './output.ts';
import { time, word } from './quote.ts';
import { writeActions } from './rules/actions.ts';
import { termsOf } from './rules/conditions.ts';
import { Section } from './rules/section.ts';
import { bindLines, words } from './servers.ts';
import { innerSocket, refuseMisdirected, siteCertificates } from './sites.ts';
import type { TableFiles } from './table-files.ts';
import { acceptProxy } from './tcp.ts';
import type { FrontendView } from './templates.ts';

export interface ListenerScope {
  proxy: ProxySettings;
  files: TableFiles;
  options: PlanOptions;
  output: Contribution;
}

export function frontendView(listener: HttpListener, scope: ListenerScope): FrontendView {
  const { proxy, files, options, output } = scope;
  const { name, tls } = listener;
  const section = new Section('front', listener.owner ?? proxy.owner, options, output);
  const passthrough = tls && files.has('passthrough') ? passthroughView(listener, tls, scope) : undefined;
  const socket = listener.inner ? innerSocket(name, options) : passthrough?.socket;
  const proxyOption = socket ? 'accept-proxy' : acceptProxy(listener.proxyProtocol, section);
  const bindOptions = words(proxyOption, tls && tlsOptions(tls, tls.alpn, scope));
  if (output.whole.features.entries.has('sentHeaders')) section.rule('set-var(txn.sent) req.hdrs');
  writeActions(listener.request, 'http-request', section);
  refuseMisdirected(tls?.sites ?? [], section);
  if (tls && asksForCertificates(tls, files)) {
    // This notes the CA that the handshake used. A route compares it with its own, whatever the Host header says.
    const names = serverNames(tls, files);
    section.rule(`set-var(txn.ca) ssl_fc_sni,lower,map(${names})`);
    section.rule(`set-var(txn.ca,ifnotset) ${word(`ssl_fc_sni,lower,${TO_WILDCARD},map(${names})`)}`);
    section.rule(`set-var(txn.ca,ifnotset) str(${authorityId(tls)})`);
  }
  const again = output.whole.features.entries.has('reroutes') ? REROUTE_RULES : [];
  for (const line of [...(listener.rawLines ?? []), ...again, ...lookupRules(files)]) section.line(line);
  for (const { backend, when } of listener.diversions ?? []) {
    section.line(words('use_backend', backend, 'if', ...(when ? termsOf(when, section) : ['TRUE'])));
  }
  writeActions(listener.serverResponse ?? [], 'http-response', section);
  writeActions(listener.response, 'http-after-response', section);
  return {
    name,
    binds: socket ? [`${socket} ${bindOptions}`] : bindLines(listener, options, output.whole.listens, bindOptions),
    http3: tls && http3View(listener, tls, scope),
    gzipTypes: listener.gzipTypes,
    brotli: listener.brotli,
    lines: section.lines(),
    passthrough,
  };
}

function http3View({ address }: HttpListener, tls: ListenerTls, scope: ListenerScope): FrontendView['http3'] {
  if (!tls.http3) return undefined;
  const { port, publicPort, maxAge } = tls.http3;
  const binds = bindLines({ port, address }, scope.options, scope.output.whole.listens, tlsOptions(tls, ['h3'], scope));
  return {
    binds: binds.map((line) => `quic${line.startsWith('[') ? 6 : 4}@${line}`),
    altSvc: `h3=":${publicPort}"; ma=${maxAge}`,
  };
}

const authorityId = (tls: ListenerTls) => tls.authority?.id ?? 'none';

function asksForCertificates(tls: ListenerTls, files: TableFiles): boolean {
  return files.has('clientCertificates') || tls.authority !== undefined;
}

function serverNames(tls: ListenerTls, files: TableFiles): string {
  const id = authorityId(tls);
  return files.path('maps', files.table.serverNames, id, (text) => text.replaceAll(LISTENER_AUTHORITY, id));
}

function tlsOptions(tls: ListenerTls, alpn: readonly string[], { proxy, files, output }: ListenerScope): string {
  const { ticketKey } = proxy.tls;
  const certificate = output.certificate(tls.certificate);
  const sites = siteCertificates(tls.sites ?? [], output);
  const list = files.path('lists', files.table.certificateList, certificate + sites, (text) => {
    const lines = files.has('clientCertificates') ? withExactHostsFirst(text) : text;
    return `${certificate} !*\n${lines.replaceAll(DEFAULT_CERTIFICATE, certificate)}${sites}`;
  });
  return words(
    `ssl crt-list ${list} alpn ${alpn.join(',')}`,
    // The file holds the last key, the current one and the next.
    ticketKey && `tls-ticket-keys ${output.file('keys', 'txt', `${ticketKey}\n`.repeat(3), proxy.owner)}`,
    tls.strictSni && 'strict-sni',
    tls.authority && `${output.trust(tls.authority)} verify ${tls.requiresCertificate ? 'required' : 'optional'}`,
    // Routes answer a bad certificate themselves, and some admit one.
    asksForCertificates(tls, files) && !tls.requiresCertificate && 'ca-ignore-err all crt-ignore-err all',
  );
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

/** The frontend that takes the port, reads the name in the handshake, and sends the rest on to the listener's own. */
function passthroughView(listener: HttpListener, tls: ListenerTls, { proxy, files, options, output }: ListenerScope) {
  const section = new Section('front', proxy.owner, options, output);
  const binds = bindLines(listener, options, output.whole.listens, acceptProxy(listener.proxyProtocol, section));
  const names = serverNames(tls, files);
  section.phase = 'tcp-request content';
  section.line(`tcp-request inspect-delay ${time(proxy.timeouts.request)}`);
  section.rule('reject', '!{ req.ssl_hello_type 1 }');
  section.rule(`set-var(sess.target) req.ssl_sni,lower,map(${names})`);
  if (files.has('wildcardPassthrough')) {
    section.rule(
      `set-var(sess.target,ifnotset) ${word(`req.ssl_sni,lower,${TO_WILDCARD},map(${names})`)}`,
      `!{ req.ssl_sni,lower -m str -f ${files.path('lists', files.table.hostsWithoutCertificate)} }`,
    );
  }
  section.line('acl passed var(sess.target) -m beg ~');
  section.rule('set-log-level silent', '!passed');
  section.guards.push('passed');
  writeActions(tls.passthrough.actions, 'tcp-request content', section);
  const place = listener.address ? `${listener.address}-${listener.port}`.replaceAll(':', '.') : listener.port;
  return { name: tls.passthrough.name, binds, lines: section.lines(), socket: `abns@fairlead-https-${place}` };
}
