import { Args } from '../../config/args.ts';
import type { Stream } from '../../core/stream.ts';
import { IpAddress } from '../../io/ip.ts';
import { isResponding } from '../fetches/messages.ts';
import { fetchWith } from '../rows.ts';
import type { FetchKeyword, Sample } from '../sample.ts';

const SCOPES = ['sess', 'txn', 'req', 'res', 'proc'] as const;
const ESCAPES: Readonly<Record<string, string>> = { '\r': 'r', '\n': 'n', '\b': 'b', '\0': '0' };

function describe(value: Sample): string {
  if (typeof value === 'string') return `"${value.replace(/["\\\r\n\b\0]/g, (char) => `\\${ESCAPES[char] ?? char}`)}"`;
  if (Buffer.isBuffer(value)) return `x${value.toString('hex')}`;
  return value instanceof IpAddress ? value.text : String(value);
}

function variablesIn(scope: (typeof SCOPES)[number], stream: Stream): (readonly [string, Sample | undefined])[] {
  if (scope === 'proc') return [...stream.runtime.processVariables.values];
  if (scope === (isResponding(stream) ? 'req' : 'res')) return [];
  const list = (scope === 'sess' ? stream.session : stream).sampleState ?? [];
  return list.flatMap((name, index) => (index % 2 === 0 ? [[name as string, list[index + 1]] as const] : []));
}

export const dumpFetch: FetchKeyword = fetchWith(
  'dump_all_vars([<scope>[,<prefix>[,<delimiter>]]])',
  'str',
  'nothing',
  'The variables of one scope or of all, as `name=value` in the order of their names.',
  ([scope, prefix = '', delimiter]) => {
    const scopes = scope ? [new Args([scope]).oneOf(SCOPES)] : SCOPES;
    const dump = (each: (typeof SCOPES)[number], stream: Stream): string[] =>
      variablesIn(each, stream)
        .filter(([name, value]) => value !== undefined && name.startsWith(`${each}.${prefix}`))
        .toSorted(([a], [b]) => (a < b ? -1 : 1))
        .map(([name, value]) => `${name}=${describe(value!)}`);
    return (stream) => scopes.flatMap((each) => dump(each, stream)).join(delimiter || ', ');
  },
);
