import type { ConnectionAction, RequestAction, ResponseAction, ServerResponseAction } from '../../model/actions.ts';
import { type Condition, addressIn, any, equals, matches, not, present } from '../../model/conditions.ts';
import type { HttpListener } from '../../model/listeners.ts';
import { escapePattern } from '../../model/path.ts';
import { type Value, header, request } from '../../model/values.ts';
import type { HeaderFilter } from '../../settings/header-filters.ts';
import type { Settings } from '../../settings/table/index.ts';
import { type Entrance, forwardingActions } from './forwarded.ts';

const HSTS = 'Strict-Transport-Security';

/** A pod's instructions to nginx, which clients never see. */
const FOR_NGINX = ['expires', 'redirect', 'limit-rate', 'buffering', 'charset'].map((name) => `x-accel-${name}`);

const addIfAbsent = (name: string, value: string | Value) =>
  ({ do: 'add-header', name, value: [value], when: not(present({ read: 'response-header', name })) }) as const;

/** What holds for every route of a listener. */
export function listenerActions(
  s: Settings,
  entrance: Entrance,
): Pick<HttpListener, 'request' | 'serverResponse' | 'response'> {
  const hsts = s.hsts && entrance.scheme === 'https';
  return {
    request: [
      ...(s.noLogTargets ? [{ do: 'no-log', when: passes(request('target'), s.noLogTargets) } as const] : []),
      ...forwardingActions(s, entrance),
      ...blockedAddressActions(s),
      ...blockedHeaderActions('User-Agent', s.blockedUserAgents),
      ...blockedHeaderActions('Referer', s.blockedReferers),
      ...(s.nginxHabits ? [REFUSE_TRACE] : []),
      ...uncompressedActions(s),
    ],
    serverResponse: serverResponseActions(s, hsts),
    response: [
      ...(hsts ? [hstsAction(s)] : []),
      ...(s.nginxHabits ? [addIfAbsent('Date', { read: 'date', offset: 0 })] : []),
    ],
  };
}

const REFUSE_TRACE: RequestAction = {
  do: 'refuse',
  status: 405,
  why: 'TRACE is never passed on',
  when: equals(request('method'), 'TRACE'),
};

export function blockedAddressActions({ blockedAddresses }: Settings): ConnectionAction[] {
  if (!blockedAddresses) return [];
  return [{ do: 'refuse', status: 403, why: 'its address is blocked', when: addressIn(blockedAddresses) }];
}

function blockedHeaderActions(name: string, filters: HeaderFilter[] | undefined): RequestAction[] {
  return filters
    ? [{ do: 'refuse', status: 403, why: `its ${name} is blocked`, when: passes(header(name), filters) }]
    : [];
}

function passes(value: Value, filters: HeaderFilter[]): Condition {
  const texts = filters.flatMap((filter) => ('text' in filter ? filter.text : []));
  const patterns = filters.flatMap((filter): Condition[] =>
    'text' in filter ? [] : [{ test: 'matches', value, ...filter }],
  );
  // To nginx, a header that is missing is an empty one, and lists use that to block clients that send none.
  const blocksEmpty = filters.some((filter) => ('text' in filter ? filter.text === '' : filter.pattern === '^$'));
  return any(
    texts.length > 0 && { test: 'equals', value, texts, anyCase: true },
    blocksEmpty && not(present(value)),
    ...patterns,
  );
}

function uncompressedActions({ gzip, gzipExceptAgents: agents }: Settings): RequestAction[] {
  if (!gzip || !agents) return [];
  return [{ do: 'remove-header', name: 'Accept-Encoding', when: matches(header('user-agent'), agents) }];
}

function serverResponseActions(s: Settings, hsts: boolean): ServerResponseAction[] {
  const hidden = [
    ...(s.hiddenHeaders ?? []),
    ...(s.backendServerHeader ? [] : ['server']),
    ...(s.nginxHabits ? FOR_NGINX : []),
    ...(s.nginxHabits && hsts ? [HSTS] : []),
  ].map((name) => escapePattern(name.toLowerCase()));
  const actions: ServerResponseAction[] = [];
  if (hidden.length > 0) actions.push({ do: 'remove-headers', pattern: { trusted: `^(?:${hidden.join('|')})$` } });
  const unwanted = s.hiddenHeaders?.some((name) => name.toLowerCase() === 'server');
  if (s.serverHeader && !unwanted) actions.push(addIfAbsent('Server', 'fairlead'));
  return actions;
}

function hstsAction({ hstsMaxAge, hstsIncludeSubdomains, hstsPreload }: Settings): ResponseAction {
  const flags = `${hstsIncludeSubdomains ? '; includeSubDomains' : ''}${hstsPreload ? '; preload' : ''}`;
  return addIfAbsent(HSTS, `max-age=${hstsMaxAge}${flags}`);
}
