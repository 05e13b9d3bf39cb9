import { ConfigError } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { IpAddress } from '../../io/ip.ts';
import { integerArgument } from '../integer.ts';
import { loadList, loadMap } from '../patterns/catalog.ts';
import type { Entry } from '../patterns/entry.ts';
import type { Matcher, PatternList } from '../patterns/list.ts';
import { METHODS } from '../patterns/methods.ts';
import { compileRegex, substitute } from '../regex/regex.ts';
import { converterWith } from '../rows.ts';
import type { ConverterKeyword, MatchMethod, Sample } from '../sample.ts';

declare module '../../core/slots.ts' {
  interface StreamSlots {
    /** What the last look-up in a map of routes found. Its key is empty if it found nothing. */
    routeEntry: Entry | null;
  }
}

const NO_ROUTE: Entry = { key: '', value: '', order: 0 };

const KEYS = {
  str: 'key equals the input',
  beg: 'key is the longest that the input begins with',
  end: 'key is the first that the input ends with',
  sub: 'key is the first that the input contains',
  dir: 'key is the first found between slashes in the input',
  dom: 'key is the first found between dots in the input',
  reg: 'regex is the first to match',
  int: 'number or range is the first to hold the input',
  ip: 'network is the smallest to hold the input',
} satisfies Partial<Record<MatchMethod, string>>;

function parseAddress(text: string): IpAddress {
  const address = IpAddress.parse(text);
  if (!address) throw new ConfigError(`'${text}' is not an IP address`);
  return address;
}

const OUTPUTS = {
  '': { type: 'str', noun: 'value', parse: null },
  _int: { type: 'sint', noun: 'value, as an integer,', parse: integerArgument },
  _ip: { type: 'addr', noun: 'value, as an address,', parse: parseAddress },
  _key: { type: 'str', noun: 'key', parse: null },
} as const;

function mapConverter(name: string, method: keyof typeof KEYS, output: keyof typeof OUTPUTS): ConverterKeyword {
  const { type, noun, parse } = OUTPUTS[output];
  const prepare = (list: PatternList, scope: Scope): Matcher => {
    const matcher = list.matcher(method, false, scope);
    if (parse) {
      list.requireValues(parse);
      list.valueType = type;
    }
    return matcher;
  };
  const doc = `The ${noun} of the map line whose ${KEYS[method]}.`;
  return converterWith(
    `${name}(<file>[,<default>])`,
    METHODS[method].input,
    type,
    doc,
    ([file, defaultText], scope) => {
      const map = loadMap(file!, scope, prepare);
      if (output === '_key') return (value: Sample, { config }) => map.in(config).find(value)?.key ?? defaultText;
      if (!parse) {
        return (value: Sample, stream) => {
          const matcher = map.in(stream.config);
          const entry = matcher.find(value);
          if (matcher.list.holdsRoutes) stream.routeEntry = entry ?? NO_ROUTE;
          return entry?.value ?? defaultText;
        };
      }
      const fallback = defaultText === undefined ? undefined : parse(defaultText);
      return (value: Sample, { config }) => {
        const entry = map.in(config).find(value);
        return entry ? parse(entry.value) : fallback;
      };
    },
  );
}

export const mapConverters: readonly ConverterKeyword[] = [
  mapConverter('map', 'str', ''),
  ...(Object.keys(KEYS) as (keyof typeof KEYS)[]).flatMap((method) =>
    (Object.keys(OUTPUTS) as (keyof typeof OUTPUTS)[]).map((output) =>
      mapConverter(`map_${method}${output}`, method, output),
    ),
  ),
  converterWith(
    'map_regm(<file>[,<default>])',
    'str',
    'str',
    "Like `map_reg`, with the regex's groups filled in for `\\1` to `\\9`.",
    ([file, fallback], scope) => {
      const matcher = loadList(file!, true, null, -1, scope).matcher('reg', false, scope);
      return (text) => {
        const entry = matcher.find(text);
        return entry ? substitute(entry.value, compileRegex(entry.key).exec(text)!) : fallback;
      };
    },
  ),
];
