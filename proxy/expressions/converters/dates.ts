import { ConfigError } from '../../config/diagnostics.ts';
import { parseHttpDate } from '../../protocols/http/date.ts';
import { dateFormatter } from '../../protocols/strftime.ts';
import { integerArgument } from '../integer.ts';
import { converterOf, converterWith } from '../rows.ts';
import type { ConverterKeyword, Integer } from '../sample.ts';

/** How many of a unit make a second. */
export function unitsPerSecond(unit = 's'): number {
  const units = { s: 1, ms: 1e3, us: 1e6 }[unit];
  if (typeof units !== 'number') throw new ConfigError(`'${unit}' is not one of 's', 'ms' and 'us'`);
  return units;
}

/** Whole seconds, and the rest in nine digits. */
function splitTime(value: Integer, offset: Integer, units: number): [number, string] {
  const total = Number(value) + Number(offset);
  const seconds = Math.floor(total / units);
  return [seconds, `${(total - seconds * units) * (1e9 / units)}`.padStart(9, '0')];
}

function timeConverter(prefix: '' | 'ms_' | 'us_', zone: 'local' | 'utc'): ConverterKeyword {
  const units = unitsPerSecond(prefix.slice(0, 2) || 's');
  const input = { '': 'seconds', ms_: 'milliseconds', us_: 'microseconds' }[prefix];
  const doc = `Writes ${input} since 1970 as ${zone === 'utc' ? 'UTC' : 'local time'}, in a strftime format${prefix && ' where `%3N` is three digits of the fraction'}.`;
  return converterWith(
    `${prefix}${zone[0]}time(<format>[,<offset>])`,
    'sint',
    'str',
    doc,
    ([format, offsetText = '']) => {
      const offset = integerArgument(offsetText);
      // After the split, every second part is the width of a fraction of a second.
      const parts = prefix ? format!.split(/%(\d?)N/) : [format!];
      const formatters = parts.map((part) => dateFormatter(part, zone));
      return (value) => {
        const [seconds, fraction] = splitTime(value, offset, units);
        return parts
          .map((part, index) => (index % 2 ? fraction.slice(0, Number(part) || 9) : formatters[index]!(seconds)))
          .join('');
      };
    },
  );
}

export const dateConverters: readonly ConverterKeyword[] = [
  ...(['', 'ms_', 'us_'] as const).flatMap((prefix) => [timeConverter(prefix, 'local'), timeConverter(prefix, 'utc')]),
  converterWith(
    'http_date([<offset>[,<unit>]])',
    'sint',
    'str',
    'Writes a time since 1970 as in HTTP headers; the unit is `s`, `ms` or `us`.',
    ([offsetText = '', unit]) => {
      const [offset, units] = [integerArgument(offsetText), unitsPerSecond(unit)];
      const format = dateFormatter('%a, %d %b %Y %T', 'utc');
      return (value) => {
        const [seconds, fraction] = splitTime(value, offset, units);
        const rest = Number(fraction) / (1e9 / units);
        return `${format(seconds)}${rest === 0 ? '' : `.${rest}`} GMT`;
      };
    },
  ),
  converterOf('date', 'str', 'sint', 'Reads a date in any of the three forms of HTTP as seconds since 1970.', (text) =>
    parseHttpDate(text),
  ),
];
