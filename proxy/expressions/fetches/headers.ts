import { IpAddress } from '../../io/ip.ts';
import { intern } from '../../io/intern.ts';
import type { Headers } from '../../protocols/http/headers.ts';
import { string } from '../../protocols/varint.ts';
import { countArgument, leadingInteger } from '../integer.ts';
import { fetchOf, fetchWith, withAliases, withTextAcls } from '../rows.ts';
import type { Fetcher, FetchKeyword, Needs } from '../sample.ts';
import { lowerCase, trimBlanks } from '../text.ts';
import { eitherOf, type MessageOf, requestOf, requestOnly, responseOf } from './messages.ts';

const NONE: readonly never[] = [];

/** Splits at the commas that are outside quotes. */
function addItems(value: string, items: string[]): void {
  let start = 0;
  for (let at = value.includes(',') ? 0 : value.length, quoted = false; at < value.length; at++) {
    const char = value[at];
    if (char === '"') quoted = !quoted;
    else if (quoted) at += char === '\\' ? 1 : 0;
    else if (char === ',') {
      items.push(trimBlanks(value, start, at));
      start = at + 1;
    }
  }
  items.push(trimBlanks(value, start));
}

/** The values of one header, or of all headers if the name is empty. */
export function headerValues(headers: Headers, name: string, split: boolean): string[] {
  if (headers.untouched && name !== '' && !split) return headers.getAll(name);
  const { list } = headers;
  const values: string[] = [];
  for (let index = 0; index < list.length; index += 2) {
    if (name !== '' && list[index] !== name) continue;
    if (split) addItems(list[index + 1]!, values);
    else values.push(list[index + 1]!);
  }
  return values;
}

const headerName = (text: string): string => intern(lowerCase(text));

/** Without an occurrence, an ACL tries every value and anything else takes the last. */
function headerFetcher<T>(
  messageOf: MessageOf,
  split: boolean,
  read: (value: string) => T | undefined,
  [text = '', occurrenceText]: readonly string[],
): Fetcher<T> {
  const name = headerName(text);
  const occurrence = countArgument(occurrenceText, 0, -Infinity);
  const valuesOf: Fetcher<string>['all'] = (stream) => {
    const message = messageOf(stream);
    return message ? headerValues(message.headers, name, split) : NONE;
  };
  return {
    evaluate(stream) {
      const value = name === '' ? undefined : valuesOf(stream).at(occurrence > 0 ? occurrence - 1 : occurrence || -1);
      return value === undefined ? undefined : read(value);
    },
    all:
      occurrence !== 0
        ? undefined
        : read === asIs
          ? (valuesOf as Fetcher<T>['all'])
          : (stream) => valuesOf(stream).flatMap((value) => read(value) ?? []),
  };
}

const asIs = (value: string): string => value;

/** An address, which may be quoted, in brackets or followed by a port. */
function readAddress(value: string): IpAddress | undefined {
  const [, v4, v6] = /^"?(?:([\d.]+)|\[([^\]]+)\])(?::\d{1,5})?"?$/.exec(value) ?? [];
  return IpAddress.parse(v4 ?? v6 ?? value);
}

function fetchesFor(side: 'req' | 'res', old: 'hdr' | 'shdr', messageOf: MessageOf): FetchKeyword[] {
  const needs: Needs = side === 'req' ? 'request' : 'response';
  const args = '([<name>[,<occurrence>]])';
  const ofHeaders =
    <T>(read: (headers: Headers) => T) =>
    (stream: Parameters<MessageOf>[0]): T | undefined => {
      const message = messageOf(stream);
      return message && read(message.headers);
    };
  const counter =
    (split: boolean) =>
    ([text = '']: readonly string[]) => {
      const name = headerName(text);
      return ofHeaders((headers) => headerValues(headers, name, split).length);
    };
  const item = fetchWith(
    `${side}.hdr${args}`,
    'str',
    needs,
    `One comma-separated item of a ${needs} header: the last, or the nth (from the end if negative).`,
    (given) => headerFetcher(messageOf, true, asIs, given),
  );
  return [
    ...withAliases(
      { ...item, acls: { [old]: 'str', ...withTextAcls(item, old).acls } },
      ...(side === 'res' ? [old] : []),
    ),
    fetchWith(`${side}.fhdr${args}`, 'str', needs, `One whole line of a ${needs} header, commas included.`, (given) =>
      headerFetcher(messageOf, false, asIs, given),
    ),
    ...withAliases(
      fetchWith(`${side}.hdr_ip${args}`, 'addr', needs, `An item of a ${needs} header as an address.`, (given) =>
        headerFetcher(messageOf, true, readAddress, given),
      ),
      `${old}_ip`,
    ),
    ...withAliases(
      fetchWith(`${side}.hdr_val${args}`, 'sint', needs, `An item of a ${needs} header as an integer.`, (given) =>
        headerFetcher(messageOf, true, leadingInteger, given),
      ),
      `${old}_val`,
    ),
    ...withAliases(
      fetchWith(
        `${side}.hdr_cnt([<name>])`,
        'sint',
        needs,
        `How many items a ${needs} header has, or all of them have.`,
        counter(true),
      ),
      `${old}_cnt`,
    ),
    fetchWith(
      `${side}.fhdr_cnt([<name>])`,
      'sint',
      needs,
      `How many lines a ${needs} header has, or all of them have.`,
      counter(false),
    ),
    fetchWith(
      `${side}.hdr_names([<delimiter>])`,
      'str',
      needs,
      `The names of the ${needs}'s headers.`,
      ([delimiter = ',']) =>
        ofHeaders(({ list }) => list.filter((_, index) => index % 2 === 0).join(delimiter.slice(0, 1))),
    ),
    fetchOf(
      `${side}.hdrs`,
      'str',
      needs,
      `The ${needs}'s header lines and the empty line after them.`,
      ofHeaders(({ list }) => `${list.map((text, index) => text + (index % 2 ? '\r\n' : ': ')).join('')}\r\n`),
    ),
    fetchOf(
      `${side}.hdrs_bin`,
      'bin',
      needs,
      `The ${needs}'s header names and values, each after its length, as SPOE encodes them.`,
      ofHeaders(({ list }) => Buffer.from([...list, '', ''].map(string).join(''), 'latin1')),
    ),
  ];
}

export const headerFetches: readonly FetchKeyword[] = [
  ...requestOnly(fetchesFor('req', 'hdr', requestOf)),
  ...fetchesFor('res', 'shdr', responseOf),
  fetchWith(
    'hdr([<name>[,<occurrence>]])',
    'str',
    'request',
    '`req.hdr`, or once there is a response `res.hdr`.',
    (given) => headerFetcher(eitherOf, true, asIs, given),
  ),
];
