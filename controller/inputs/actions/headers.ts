import type { RequestAction, ResponseAction } from '../../model/actions.ts';
import { equals, matches, present } from '../../model/conditions.ts';
import { connection, header } from '../../model/values.ts';
import { namesReadBy } from '../../settings/snippet-variables.ts';
import type { Settings } from '../../settings/table/index.ts';
import { type Header, hasGroups } from '../../settings/text.ts';
import { usesForwardedHost } from './forwarded.ts';
import type { RouteSetup } from './route-setup.ts';
import { textOf } from './text.ts';

export function clientAddressActions({ clientAddressHeader: name, nginxHeaders }: Settings): RequestAction[] {
  if (!name) return [];
  const value = [connection('address')];
  return [
    { do: 'set-address', header: name, fromEnd: 1 },
    { do: 'set-header', name: 'X-Forwarded-For', value, when: present(header(name)) },
    ...(nginxHeaders ? [{ do: 'set-header', name: 'X-Real-IP', value } as const] : []),
  ];
}

export function requestHeaderActions({ settings: s, constants, requestHeaders }: RouteSetup): RequestAction[] {
  const prefix = s.forwardedPrefix;
  const headers: Header[] = [
    ...(prefix && !hasGroups(prefix) ? [{ name: 'X-Forwarded-Prefix', value: prefix }] : []),
    ...requestHeaders,
    ...(s.upstreamHost ? [{ name: 'Host', value: s.upstreamHost }] : []),
    ...(s.forwardedFor ? [] : [{ name: 'X-Forwarded-For', value: [] }]),
  ];
  const actions = headers.flatMap(({ name, value }): RequestAction[] => {
    if (value.length === 0) return [{ do: 'remove-header', name }];
    const set: RequestAction = { do: 'set-header', name, value: textOf(value, constants) };
    const mayBeEmpty = !/^host$/i.test(name) && value.every((segment) => typeof segment !== 'string');
    return mayBeEmpty ? [set, { do: 'remove-header', name, when: equals(header(name), '') }] : [set];
  });
  if (usesForwardedHost(s) && !headers.some(({ name }) => /^host$/i.test(name))) {
    const forwarded = header('x-forwarded-host');
    actions.push({ do: 'set-header', name: 'Host', value: [forwarded], when: matches(forwarded, { trusted: '.' }) });
  }
  return actions;
}

export function responseHeaderActions({
  settings: s,
  constants,
  responseHeaders,
}: Pick<RouteSetup, 'settings' | 'constants' | 'responseHeaders'>): ResponseAction[] {
  const action = (kind: 'set-header' | 'add-header', { name, value }: Header): ResponseAction => {
    if (value.length === 0) return { do: 'remove-header', name };
    const text = textOf(value, constants, 'routed');
    // A `map` leaves a header out by giving it no value.
    const [only] = value.length === 1 && namesReadBy([value]).length > 0 ? text : [];
    return {
      do: kind,
      name,
      value: text,
      when: typeof only === 'object' ? matches(only, { trusted: '.' }) : undefined,
    };
  };
  return [
    ...responseHeaders.map((each) => action('set-header', each)),
    ...(s.addedResponseHeaders ?? []).map((each) =>
      action(/^content-type$/i.test(each.name) ? 'set-header' : 'add-header', each),
    ),
  ];
}
