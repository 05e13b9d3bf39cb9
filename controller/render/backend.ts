import { digest } from '../model/names.ts';
import type { ProxySettings } from '../model/proxy.ts';
import type { Backend } from '../model/routes.ts';
import type { PlanOptions } from '../plan.ts';
import { writeAffinityHeader, writeSessionEnd } from './affinity-header.ts';
import { writeFastCgi } from './fastcgi.ts';
import type { Contribution } from './output.ts';
import { time, word } from './quote.ts';
import { descriptionOf } from './route-metrics.ts';
import { headerOptions, writeActions } from './rules/actions.ts';
import { Section } from './rules/section.ts';
import { variableName } from './rules/values.ts';
import { renderUpstream, serversView, words } from './servers.ts';
import { TEMPLATES } from './templates.ts';

/** Beyond the size that a peer may send: for the first line, and the headers that rules add. */
export const HEADROOM = 8192;
const HASHING_ALGORITHM = /^(source|uri|url_param|hdr|rdp-cookie)/;
const STOCK_RETRY_STATUSES = new Set([401, 403, 404, 408, 425, 500, 501, 502, 503, 504]);
const RETRY_CAUSES = { error: 'empty-response', timeout: 'response-timeout', 'invalid-response': 'junk-response' };

/** The rules of the defaults section `secure`, which backends that begin with them inherit. */
export function commonRules({ commonAction }: ProxySettings, options: PlanOptions, output: Contribution): string[] {
  const section = new Section('back', undefined, options, output);
  writeActions([commonAction], 'http-request', section);
  return section.lines();
}

export function renderBackend(backend: Backend, common: string[], options: PlanOptions, output: Contribution): void {
  const { name, owner, errorPages, servers = { endpoints: [] } } = backend;
  const section = new Section('back', owner, options, output);
  writeSessionEnd(backend, section);
  if (backend.followsScheme) section.rule(`x-use-servers ${renderTlsTwin(backend, options, output)}`, '{ ssl_fc }');
  writeActions(backend.request, 'http-request', section);
  writeTuning(backend, section);
  writeAffinityHeader(backend, section);
  writeMessageLimits(backend, section);
  if (servers.fastcgi) writeFastCgi(servers.fastcgi, section);
  const description = options.engine === 'fairlead' && descriptionOf(backend);
  if (description) section.line(`description ${description}`);
  for (const line of backend.rawLines ?? []) section.line(line);
  writeActions(backend.serverResponse ?? [], 'http-response', section);
  writeActions(backend.response ?? [], 'http-after-response', section);
  if (errorPages) {
    const from = renderUpstream(errorPages.from, options, output);
    const statuses = [...new Set(errorPages.statuses)].join(',');
    section.line(words('x-error-backend', from, statuses, ...headerOptions(errorPages.headers, section)));
  }
  const lines = section.lines();
  const inherits = common.every((line, index) => line === lines[index]);
  const text = TEMPLATES.backend({
    name,
    defaults: inherits ? 'secure' : 'common',
    lines: inherits ? lines.slice(common.length) : lines,
    ...serversView(
      backend.followsScheme ? { ...servers, tls: undefined } : servers,
      options,
      output,
      eachServer(backend),
    ),
  });
  output.section(name, text, owner);
}

/** The same servers, chosen and waited for in the same way, but over TLS. */
function renderTlsTwin(backend: Backend, options: PlanOptions, output: Contribution): string {
  const { owner, servers = { endpoints: [] } } = backend;
  const section = new Section('back', owner, options, output);
  writeTuning(backend, section);
  writeAffinityHeader(backend, section);
  const description = descriptionOf(backend);
  // The rules that run are the first backend's.
  const lines = section.lines().filter((line) => !/^http-(request|response) /.test(line));
  if (description) lines.push(`description ${description}`);
  const name = `${backend.name}:https`;
  const view = serversView(servers, options, output, eachServer(backend));
  return output.section(name, TEMPLATES.backend({ name, defaults: 'common', lines, ...view }), owner);
}

function isHashed({ balance }: Backend): boolean {
  return balance !== undefined && ('hashOf' in balance || HASHING_ALGORITHM.test(balance.algorithm));
}

function writeTuning(backend: Backend, section: Section): void {
  const { affinity, balance, servers } = backend;
  if (affinity) {
    section.line(
      words(
        `cookie ${affinity.cookie} insert indirect nocache httponly`,
        affinity.secure && 'secure',
        affinity.maxLife && `maxlife ${Math.ceil(affinity.maxLife / 1000)}s`,
      ),
    );
    if (!affinity.failover) section.line('no option redispatch');
  }
  writeTimeouts(backend, section);
  if (balance) {
    section.line(`balance ${'hashOf' in balance ? `hash var(${variableName(balance.hashOf)})` : balance.algorithm}`);
  }
  if (isHashed(backend)) section.line('hash-type consistent');
  if (balance && 'hashOf' in balance && balance.subsetSize)
    writeSubsets(backend, balance.hashOf, balance.subsetSize, section);
  writeRetries(backend, section);
  if (backend.gzipTypes) section.line('compression algo gzip');
  for (const type of backend.gzipTypes ?? []) section.line(`compression type ${word(type)}`);
  if (backend.speaksHttp10) section.line('option x-send-http10');
  if (backend.closesConnections) section.line('option http-server-close');
  if (servers?.probe?.request) {
    const { method, path, version, host } = servers.probe.request;
    section.line('option httpchk');
    section.line(`http-check send meth ${method} uri ${word(path)} ver ${version} hdr Host ${word(host)}`);
  }
}

/** The servers are cut into groups in their order, and the first ones fill up the last group. */
function writeSubsets({ servers }: Backend, variable: string, size: number, section: Section): void {
  const names = (servers?.endpoints ?? []).flatMap(({ address, port, terminating }) =>
    terminating ? [] : `${address}:${port}`,
  );
  if (names.length === 0) return;
  const members = Math.min(size, names.length);
  const group = `var(${variableName(variable)}),crc32(1),mod(${Math.ceil(names.length / members)}),mul(${members})`;
  section.line(`http-request set-var(txn.member) rand(${members})`);
  section.line(`http-request set-var(txn.server) ${group},add(txn.member),mod(${names.length})`);
  names.forEach((name, index) => section.line(`use-server ${name} if { var(txn.server) -m int ${index} }`));
}

function writeTimeouts({ timeouts = {} }: Backend, section: Section): void {
  if (!Object.values(timeouts).some(Boolean)) return;
  const { request, attempt, ...silences } = timeouts;
  // The proxy's own limit on a server's silence must not cut a deadline short. It is also the nearest that HAProxy has.
  const deadline = Math.min(request || Infinity, attempt || Infinity);
  const server = silences.server ? Math.min(silences.server, deadline) : deadline;
  const limits = {
    ...silences,
    ...(deadline < Infinity && { server }),
    ...(section.options.engine === 'fairlead' && { 'x-request': request, 'x-attempt': attempt }),
  };
  for (const [name, limit] of Object.entries(limits)) if (limit) section.line(`timeout ${name} ${time(limit)}`);
}

/** HAProxy gets no pause, and only the statuses that it knows. */
function writeRetries({ retries, retryOn = [], retryBackoff, retryWindow }: Backend, section: Section): void {
  const extended = section.options.engine === 'fairlead';
  if (retries !== undefined) section.line(`retries ${retries}`);
  const causes = retryOn.map((cause) => {
    if (typeof cause !== 'number') return RETRY_CAUSES[cause];
    return STOCK_RETRY_STATUSES.has(cause) ? `${cause}` : extended && `x-${cause}`;
  });
  if (causes.length > 0) section.line(words('retry-on conn-failure', ...new Set(causes)));
  if (retryBackoff && extended) section.line(`x-retry-backoff ${time(retryBackoff)}`);
  if (retryWindow) section.line(`x-retry-within ${time(retryWindow)}`);
}

/** A call to an HTTP/2 server may be a conversation, in which the client is as free to be quiet as the server is. */
function writeMessageLimits(
  { servers, buffersBody, quietStreamTimeout, requestHeaderSize, responseHeaderSize }: Backend,
  section: Section,
): void {
  if (requestHeaderSize) section.output.need(`headSize:${requestHeaderSize}`);
  const buffers = servers?.http2 ? undefined : buffersBody;
  // A rule waits only after those that refuse, so a body that is too large is not waited for.
  if (section.options.engine === 'haproxy') return buffers && section.line('http-request wait-for-body time 60s');
  if (buffers) section.line(words('http-request x-buffer-request', buffers.memory && `memory ${buffers.memory}`));
  if (servers?.http2 && quietStreamTimeout) section.line(`http-request set-timeout client ${time(quietStreamTimeout)}`);
  if (responseHeaderSize) section.line(`x-response-head-size ${responseHeaderSize + HEADROOM}`);
}

function eachServer(backend: Backend): ((name: string) => string) | undefined {
  const { affinity } = backend;
  const hashed = isHashed(backend);
  if (!hashed && !affinity) return undefined;
  const ids = new Set<number>();
  // A consistent hash places a server by its id, which by default is its position in the section.
  const id = (name: string) => {
    let number = (parseInt(digest(name, 6), 16) >> 4) + 1;
    while (ids.has(number)) number++;
    ids.add(number);
    return `id ${number}`;
  };
  return (name) =>
    words(
      hashed && id(name),
      affinity && `cookie ${affinity.prefix}${affinity.value === 'hash' ? digest(name, 16) : name}`,
    );
}
