import type { RequestAction } from '../../model/actions.ts';
import { type Condition, addressIn, all, any, matches, not, present } from '../../model/conditions.ts';
import { escapePattern } from '../../model/path.ts';
import { type Text, type Value, connection, header, request, through, variable } from '../../model/values.ts';
import type { Settings } from '../../settings/table/index.ts';

const NEVER_TRUSTED = 'ssl[-_]client[-_]|x[-_]original[-_]forwarded[-_](?:for|host)$|proxy$';
const TRUSTED_HOPS = [1, 2, 3, 4];
const CHAIN = 'X-Forwarded-For';
const HOST = 'X-Forwarded-Host';
const PORT = 'X-Forwarded-Port';
const SCHEME = 'X-Forwarded-Proto';
const ADDRESS = connection('address');

const remove = (trusted: string, when?: Condition): RequestAction => ({
  do: 'remove-headers',
  pattern: { trusted },
  when,
});
const add = (name: string, value: Text, when?: Condition): RequestAction => ({ do: 'add-header', name, value, when });
const set = (name: string, value: Text, when?: Condition): RequestAction => ({ do: 'set-header', name, value, when });
const addIfAbsent = (name: string, value: Text) => add(name, value, not(present(header(name))));

/** The scheme and port by which clients reach a listener, and the port on which it listens. */
export interface Entrance {
  scheme: 'http' | 'https';
  port: number;
  ownPort: number;
  /** The hosts that keep the headers with such names, whatever the settings say. */
  exempt?: Record<'underscores' | 'punctuation', readonly string[]>;
}

/** The headers that tell a backend how the client came. Some servers read an underscore as a dash. */
function entranceHeaders({ otherForwardedHeaders }: Settings): string {
  return `x[-_]forwarded[-_]${otherForwardedHeaders ? '(?:host|port|proto|scheme)$' : '(?!for$)'}|x[-_]scheme$|forwarded$`;
}

function forgeable(s: Settings): string {
  const own = escapePattern(s.forwardedForHeader.toLowerCase());
  return `^(?:${entranceHeaders(s)}|x[-_](?:forwarded[-_]for|real[-_]ip)$|${NEVER_TRUSTED}${own === 'x-forwarded-for' ? '' : `|${own}$`})`;
}

const readsProxyPort = (s: Settings) => s.proxyProtocolPort && (s.acceptProxyProtocol || s.proxyProtocolFrom);

/** A connection without an address in its PROXY header has the listener's own port, which clients do not know. */
function portActions(s: Settings, { port, ownPort }: Entrance, put: typeof addIfAbsent): RequestAction[] {
  const given = through(connection('localPort'), { apply: 'replace', pattern: `^${ownPort}$`, by: `${port}` });
  return [
    put(PORT, [readsProxyPort(s) ? given : `${port}`]),
    ...(readsProxyPort(s)
      ? [set(SCHEME, ['https'], { test: 'between', value: connection('localPort'), min: 443, max: 443 })]
      : []),
  ];
}

function fromClients(s: Settings, entrance: Entrance): RequestAction[] {
  return [
    remove(forgeable(s)),
    add(CHAIN, [ADDRESS]),
    add(SCHEME, [entrance.scheme]),
    add(HOST, [header('host')]),
    ...portActions(s, entrance, add),
  ];
}

/** Each step back through the chain is taken only while the address reached is a trusted proxy's. */
function addressActions(s: Settings, proxies: string[]): RequestAction[] {
  if (!(s.trustForwardedFor ?? s.trustForwardedHeaders)) return [];
  const hops = proxies.includes('0.0.0.0/0') ? [...TRUSTED_HOPS, 'first' as const] : TRUSTED_HOPS;
  const when = all(present(variable('proxy')), addressIn(proxies));
  return hops.map((fromEnd) => ({ do: 'set-address', header: s.forwardedForHeader, fromEnd, when }));
}

function chainActions({ fullForwardedFor }: Settings): RequestAction[] {
  if (!fullForwardedFor) return [set(CHAIN, [ADDRESS])];
  const proxy = variable('proxy');
  const value: Value = { read: 'header-count', name: CHAIN.toLowerCase() };
  return [
    add(CHAIN, [proxy], { test: 'between', value, min: 2 }),
    set(CHAIN, [header(CHAIN), ', ', proxy], { test: 'between', value, min: 1, max: 1 }),
    addIfAbsent(CHAIN, [ADDRESS]),
  ];
}

/** The name goes into Host and Location headers, so anything but a host and port is dropped. */
const FIRST_HOST: RequestAction[] = [
  { do: 'replace-header', name: HOST, pattern: { trusted: '^([^, ]*) *,.*' }, by: [1] },
  { do: 'remove-header', name: HOST, when: not(matches(header(HOST), { trusted: '^[\\w.:\\[\\]-]+$' })) },
];

function fromProxies(s: Settings, proxies: string[], entrance: Entrance): RequestAction[] {
  const schemes: Value = { read: 'header', name: SCHEME, list: true };
  const hasScheme: Condition = s.nginxHabits
    ? matches(schemes, { trusted: '.' })
    : { test: 'equals', value: schemes, texts: ['http', 'https'], anyCase: true };
  return [
    { do: 'keep', name: 'proxy', value: ADDRESS, when: addressIn(proxies) },
    remove(`^(?:${NEVER_TRUSTED})`),
    remove(forgeable(s), not(present(variable('proxy')))),
    ...addressActions(s, proxies),
    ...(s.trustForwardedHeaders ? [] : [remove(`^(?:${entranceHeaders(s)})`)]),
    ...chainActions(s),
    set(SCHEME, [entrance.scheme], not(hasScheme)),
    ...(usesForwardedHost(s) ? FIRST_HOST : []),
    addIfAbsent(HOST, [header('host')]),
    ...portActions(s, entrance, addIfAbsent),
  ];
}

export function usesForwardedHost(s: Settings): boolean {
  return s.forwardedHost && s.trustForwardedHeaders && s.trustedProxies !== undefined;
}

function isOneOf(hosts: readonly string[]): Condition {
  const host = through(header('host'), { apply: 'replace', pattern: '[.]?(:.*)?$', by: '' });
  const wildcard = through(host, { apply: 'replace', pattern: '^[^.]+', by: '*' });
  const among = (value: Value, texts: string[]): Condition | false =>
    texts.length > 0 && { test: 'equals', value, texts, anyCase: true };
  const isWildcard = (name: string) => name.startsWith('*');
  return any(
    among(
      host,
      hosts.filter((name) => !isWildcard(name)),
    ),
    among(wildcard, hosts.filter(isWildcard)),
  );
}

function oddNameActions(s: Settings, { exempt }: Entrance): RequestAction[] {
  const kinds = [
    ...(s.underscoresInHeaders ? [] : [{ pattern: '_', hosts: exempt?.underscores ?? [] }]),
    ...(s.punctuationInHeaders ? [] : [{ pattern: '[^\\w-]', hosts: exempt?.punctuation ?? [] }]),
  ];
  const everywhere = kinds.flatMap(({ pattern, hosts }) => (hosts.length > 0 ? [] : pattern)).join('|');
  return [
    ...(everywhere ? [remove(everywhere)] : []),
    ...kinds.flatMap(({ pattern, hosts }) => (hosts.length > 0 ? remove(pattern, not(isOneOf(hosts))) : [])),
  ];
}

/** What a listener does to every request, so that a pod can believe the headers that describe the client. */
export function forwardingActions(s: Settings, entrance: Entrance): RequestAction[] {
  const proxies = s.trustForwardedHeaders || s.trustForwardedFor ? s.trustedProxies : undefined;
  const originals = s.nginxHeaders ? Object.entries({ For: s.forwardedForHeader, Host: s.originalHostHeader }) : [];
  const sent = (kind: string) => variable(`sent_${kind.toLowerCase()}`);
  const actions = oddNameActions(s, entrance);
  for (const [kind, name] of originals) {
    actions.push({ do: 'keep', name: `sent_${kind.toLowerCase()}`, value: header(name) });
  }
  actions.push(
    // A pod that is itself a proxy would drop any header named here, ours included.
    {
      do: 'replace-header',
      name: 'Connection',
      list: true,
      pattern: { trusted: '(?i)^(?!(?:upgrade|close|te)$).*' },
      by: ['keep-alive'],
    },
    ...(proxies ? fromProxies(s, proxies, entrance) : fromClients(s, entrance)),
  );
  actions.push({
    do: 'identify',
    header: 'X-Request-ID',
    form: s.nginxHabits ? 'digits' : 'uuid',
    when: s.generateRequestId ? undefined : present(header('x-request-id')),
  });
  if (s.nginxHeaders) {
    actions.push(
      set('X-Real-IP', [ADDRESS]),
      set('X-Scheme', [header(SCHEME)]),
      set('X-Forwarded-Scheme', [header(SCHEME)]),
      ...originals.map(([kind]) => set(`X-Original-Forwarded-${kind}`, [sent(kind)], present(sent(kind)))),
    );
  }
  if (s.originalUriHeader) actions.push(set('X-Original-URI', [request('target')]));
  return actions;
}
