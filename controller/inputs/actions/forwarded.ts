import type { RequestAction } from '../../model/actions.ts';
import { type Condition, addressIn, all, not, present } from '../../model/conditions.ts';
import { escapePattern } from '../../model/path.ts';
import { type Text, connection, header, request, variable } from '../../model/values.ts';
import type { Settings } from '../../settings/table/index.ts';

/** Headers that tell a backend who the client is. Some servers read an underscore as a dash. */
const FORGEABLE =
  'x[-_](?:forwarded[-_]|real[-_]ip$|scheme$|original[-_]forwarded[-_]for$)|forwarded$|ssl[-_]client[-_]|proxy$';
const NEVER_TRUSTED = '^(ssl[-_]client[-_]|x[-_]original[-_]forwarded[-_]for$|proxy$)';
const ALL_BUT_THE_CHAIN = '^(x[-_]forwarded[-_](?!for$)|x[-_]scheme$|forwarded$)';
const TRUSTED_HOPS = [1, 2, 3, 4];
const CHAIN = 'X-Forwarded-For';
const ADDRESS = connection('address');

const remove = (trusted: string, when?: Condition): RequestAction => ({
  do: 'remove-headers',
  pattern: { trusted },
  when,
});
const add = (name: string, value: Text, when?: Condition): RequestAction => ({ do: 'add-header', name, value, when });
const set = (name: string, value: Text, when?: Condition): RequestAction => ({ do: 'set-header', name, value, when });
const addIfAbsent = (name: string, value: Text) => add(name, value, not(present(header(name))));

/** The scheme and port by which clients reach a listener. */
export interface Entrance {
  scheme: 'http' | 'https';
  port: number;
}

function forgeable({ forwardedForHeader: own }: Settings): string {
  return `^(?:${FORGEABLE}${/^x-forwarded-/i.test(own) ? '' : `|${escapePattern(own.toLowerCase())}$`})`;
}

function fromClients(s: Settings, { scheme, port }: Entrance): RequestAction[] {
  return [
    remove(forgeable(s)),
    add(CHAIN, [ADDRESS]),
    add('X-Forwarded-Proto', [scheme]),
    add('X-Forwarded-Host', [header('host')]),
    add('X-Forwarded-Port', [`${port}`]),
  ];
}

function fromProxies(s: Settings, proxies: string[], { scheme, port }: Entrance): RequestAction[] {
  const proxy = variable('proxy');
  const trusted = addressIn(proxies);
  const lines = (min: number, max?: number): Condition => ({
    test: 'between',
    value: { read: 'header-count', name: CHAIN.toLowerCase() },
    min,
    max,
  });
  const hasScheme: Condition = {
    test: 'equals',
    value: { read: 'header', name: 'x-forwarded-proto', list: true },
    texts: ['http', 'https'],
    anyCase: true,
  };
  return [
    { do: 'keep', name: 'proxy', value: ADDRESS, when: trusted },
    remove(NEVER_TRUSTED),
    remove(forgeable(s), not(present(proxy))),
    // Each step back through the chain is taken only while the address reached is a trusted proxy's.
    ...((s.trustForwardedFor ?? s.trustForwardedHeaders) ? TRUSTED_HOPS : []).map((fromEnd): RequestAction => ({
      do: 'set-address',
      header: s.forwardedForHeader,
      fromEnd,
      when: all(present(proxy), trusted),
    })),
    ...(s.trustForwardedHeaders ? [] : [remove(ALL_BUT_THE_CHAIN)]),
    ...(s.fullForwardedFor
      ? [
          add(CHAIN, [proxy], lines(2)),
          set(CHAIN, [header(CHAIN), ', ', proxy], lines(1, 1)),
          addIfAbsent(CHAIN, [ADDRESS]),
        ]
      : [set(CHAIN, [ADDRESS])]),
    set('X-Forwarded-Proto', [scheme], not(hasScheme)),
    addIfAbsent('X-Forwarded-Host', [header('host')]),
    addIfAbsent('X-Forwarded-Port', [`${port}`]),
  ];
}

/** What a listener does to every request, so that a pod can believe the headers that describe the client. */
export function forwardingActions(s: Settings, entrance: Entrance): RequestAction[] {
  const proxies = s.trustForwardedHeaders || s.trustForwardedFor ? s.trustedProxies : undefined;
  const sentChain = variable('sent_chain');
  const actions: RequestAction[] = [];
  if (!s.underscoresInHeaders) actions.push(remove('_'));
  if (s.nginxHeaders) actions.push({ do: 'keep', name: 'sent_chain', value: header(CHAIN) });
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
    { do: 'identify', header: 'X-Request-ID' },
  );
  if (s.nginxHeaders) {
    actions.push(
      set('X-Real-IP', [ADDRESS]),
      set('X-Scheme', [request('scheme')]),
      set('X-Forwarded-Scheme', [request('scheme')]),
      add('X-Original-Forwarded-For', [sentChain], present(sentChain)),
    );
  }
  return actions;
}
