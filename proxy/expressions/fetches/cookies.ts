import type { Stream } from '../../core/stream.ts';
import { leadingInteger } from '../integer.ts';
import { fetchWith, withAliases, withTextAcls } from '../rows.ts';
import type { Fetcher, FetchKeyword, Needs } from '../sample.ts';
import { trimBlanks } from '../text.ts';
import { requestOf, requestOnly, responseOf } from './messages.ts';

interface Cookie {
  name: string;
  value: string;
}

type CookiesOf = (stream: Stream) => Cookie[] | undefined;

/** A name, and after `=` a value that ends at a comma or semicolon outside quotes. */
const PAIR = /([^=,;]*)(?:=((?:[^",;]|"(?:[^"\\]|\\[^]?)*"?)*))?([,;]|$)/y;

/** In a Set-Cookie line, what follows a semicolon is an attribute and not a cookie; so is any name with `$` first. */
export function parseCookies(lines: readonly string[], hasAttributes: boolean): Cookie[] {
  const cookies: Cookie[] = [];
  for (const line of lines) {
    for (let at = 0; at < line.length; at = PAIR.lastIndex) {
      PAIR.lastIndex = at;
      const [, name, value, separator] = PAIR.exec(line)!;
      if (value !== undefined && !trimBlanks(name!).startsWith('$'))
        cookies.push({ name: trimBlanks(name!), value: trimBlanks(value) });
      if (hasAttributes && separator === ';') break;
    }
  }
  return cookies;
}

const requestCookies: CookiesOf = (stream) => {
  const request = requestOf(stream);
  return request && parseCookies(request.headers.getAll('cookie'), false);
};

const responseCookies: CookiesOf = (stream) => {
  const response = responseOf(stream);
  return response && parseCookies(response.headers.getAll('set-cookie'), true);
};

const named = (cookies: Cookie[], name: string): Cookie[] =>
  name === '' ? cookies : cookies.filter((cookie) => cookie.name === name);

function cookieFetcher<T>(cookiesOf: CookiesOf, read: (value: string) => T, name = ''): Fetcher<T> {
  const all = (stream: Stream): T[] => named(cookiesOf(stream) ?? [], name).map(({ value }) => read(value));
  return { all, evaluate: (stream) => all(stream).at(name === '' ? 0 : -1) };
}

function fetchesFor(side: 'req' | 'res', old: 'cook' | 'scook', cookiesOf: CookiesOf): FetchKeyword[] {
  const needs: Needs = side === 'req' ? 'request' : 'response';
  const value = fetchWith(
    `${side}.cook([<name>])`,
    'str',
    needs,
    `The last ${needs} cookie of this name, or without a name the first of all.`,
    ([name]) => cookieFetcher(cookiesOf, String, name),
  );
  return [
    ...withAliases(withTextAcls(value, old, `${side}.cook`), old, ...(side === 'res' ? ['set-cookie'] : [])),
    ...withAliases(
      fetchWith(`${side}.cook_val([<name>])`, 'sint', needs, `A ${needs} cookie as an integer.`, ([name]) =>
        cookieFetcher(cookiesOf, leadingInteger, name),
      ),
      `${old}_val`,
    ),
    ...withAliases(
      fetchWith(
        `${side}.cook_cnt([<name>])`,
        'sint',
        needs,
        `How many ${needs} cookies have this name, or there are.`,
        ([name = '']) =>
          (stream) => {
            const cookies = cookiesOf(stream);
            return cookies && named(cookies, name).length;
          },
      ),
      `${old}_cnt`,
    ),
    fetchWith(
      `${side}.cook_names([<delimiter>])`,
      'str',
      needs,
      `The names of the ${needs}'s cookies.`,
      ([delimiter = ',']) =>
        (stream) =>
          cookiesOf(stream)
            ?.map(({ name }) => name)
            .join(delimiter.slice(0, 1)),
    ),
  ];
}

export const cookieFetches: readonly FetchKeyword[] = [
  ...requestOnly(fetchesFor('req', 'cook', requestCookies)),
  ...fetchesFor('res', 'scook', responseCookies),
  fetchWith('cookie([<name>])', 'str', 'request', '`req.cook`, or once there is a response `res.cook`.', ([name]) =>
    cookieFetcher((stream) => responseCookies(stream) ?? requestCookies(stream), String, name),
  ),
];
