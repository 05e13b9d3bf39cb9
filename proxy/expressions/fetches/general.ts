import { ConfigError } from '../../config/diagnostics.ts';
import { clock, wallTime } from '../../io/clock.ts';
import { IpAddress } from '../../io/ip.ts';
import { isToken } from '../../protocols/http/headers.ts';
import { unitsPerSecond } from '../converters/dates.ts';
import { countArgument, integerArgument } from '../integer.ts';
import { fetchOf, fetchWith } from '../rows.ts';
import type { FetchKeyword, SampleOf, SampleType } from '../sample.ts';
import { parseHex } from '../text.ts';
import { HOST_NAME, masterPid } from './process.ts';
import { randomUuid, timeOrderedUuid } from './uuid.ts';

function constant<T extends SampleType>(
  signature: string,
  type: T,
  doc: string,
  parse: (text: string) => SampleOf[T] | undefined,
): FetchKeyword {
  return fetchWith(signature, type, 'nothing', doc, ([text = '']) => {
    const value = parse(text);
    if (value === undefined) throw new ConfigError(`'${text}' is not a valid argument`);
    return () => value;
  });
}

const addressOf =
  (family: 4 | 6) =>
  (text: string): IpAddress | undefined => {
    const address = IpAddress.parse(text);
    return address?.family === family ? address : undefined;
  };

/** The proxy's clock, which counts whole milliseconds. */
const now = (): number => wallTime(clock.now);

export const generalFetches: readonly FetchKeyword[] = [
  fetchOf('always_true', 'bool', 'nothing', 'True.', () => true),
  fetchOf('always_false', 'bool', 'nothing', 'False.', () => false),
  constant('str([<text>])', 'str', 'The given text.', (text) => text),
  constant('int([<number>])', 'sint', 'The given integer.', integerArgument),
  constant('bin([<hex>])', 'bin', 'The bytes given in hex.', parseHex),
  constant('bool(<value>)', 'bool', 'True for `true` or `1`, false for `false` or `0`.', (text) =>
    /^(true|1)$/i.test(text) ? true : /^(false|0)$/i.test(text) ? false : undefined,
  ),
  constant('ipv4(<address>)', 'addr', 'The given IPv4 address.', addressOf(4)),
  constant('ipv6(<address>)', 'addr', 'The given IPv6 address.', addressOf(6)),
  {
    ...constant('meth(<method>)', 'str', 'The given HTTP method.', (text) => (isToken(text) ? text : undefined)),
    match: 'method',
  },
  fetchWith(
    'env(<name>)',
    'str',
    'nothing',
    'An environment variable.',
    ([name]) =>
      (stream) =>
        stream.config.environment.get(name!),
  ),
  constant('hostname', 'str', "The machine's name.", () => HOST_NAME),
  fetchWith(
    'date([<offset>[,<unit>]])',
    'sint',
    'nothing',
    'The time since 1970 in `s` (the default), `ms` or `us`, plus an offset.',
    ([offsetText = '', unit]) => {
      const [offset, units] = [Number(integerArgument(offsetText)), unitsPerSecond(unit)];
      return () => Math.floor(now() * (units / 1000) + 1e-6) + offset;
    },
  ),
  fetchOf(
    'date_us',
    'sint',
    'nothing',
    'The microseconds within the current second, in steps of 1000.',
    () => (now() % 1000) * 1000,
  ),
  fetchWith(
    'rand([<range>])',
    'sint',
    'nothing',
    'A random number from 0 to below the range, by default 2^32. Not for secrets.',
    ([text]) => {
      const range = countArgument(text, 2 ** 32);
      return () => Math.floor(Math.random() * range);
    },
  ),
  fetchWith('uuid([<version>])', 'str', 'nothing', 'A new UUID of version 4 (the default) or 7.', ([version = '4']) => {
    if (version !== '4' && version !== '7') throw new ConfigError(`unsupported UUID version '${version}'`);
    return version === '4' ? randomUuid : () => timeOrderedUuid(now());
  }),
  fetchOf('pid', 'sint', 'nothing', 'The process id of the master.', masterPid),
  fetchOf('proc', 'sint', 'nothing', 'Always 1.', () => 1),
  fetchOf('nbproc', 'sint', 'nothing', 'Always 1.', () => 1),
  fetchOf('tgroup', 'sint', 'nothing', 'Always 0: the workers are one group.', () => 0),
  fetchOf('thread', 'sint', 'nothing', 'The number of the worker, from 0.', ({ runtime }) => (runtime.number ?? 1) - 1),
  fetchOf('uptime', 'sint', 'nothing', 'The seconds since this worker started.', () => Math.floor(clock.now / 1000)),
  fetchOf(
    'stopping',
    'bool',
    'nothing',
    'Whether a graceful stop has begun.',
    ({ runtime }) => runtime.stopping ?? false,
  ),
];
