const DAYS = ['Sunday', 'Monday', 'Tuesday', 'Wednesday', 'Thursday', 'Friday', 'Saturday'];
const MONTHS = [
  'January',
  'February',
  'March',
  'April',
  'May',
  'June',
  'July',
  'August',
  'September',
  'October',
  'November',
  'December',
];
const DAY = 86_400_000;

const COMPOSITES: Readonly<Record<string, string>> = {
  c: '%a %b %e %H:%M:%S %Y',
  D: '%m/%d/%y',
  F: '%Y-%m-%d',
  r: '%I:%M:%S %p',
  R: '%H:%M',
  T: '%H:%M:%S',
  x: '%m/%d/%y',
  X: '%H:%M:%S',
};

/** `date` is shifted so that its UTC fields show the wanted zone. */
interface Moment {
  date: Date;
  seconds: number;
  /** Minutes east of Greenwich; null for UTC itself. */
  offset: number | null;
}

const dayOfYear = (date: Date): number => Math.floor((date.getTime() - Date.UTC(date.getUTCFullYear(), 0)) / DAY);
const sinceMonday = (date: Date): number => (date.getUTCDay() + 6) % 7;
/** The Thursday of the same ISO week, which decides its year. */
const thursday = (date: Date): Date => new Date(date.getTime() + (3 - sinceMonday(date)) * DAY);
const hour12 = (date: Date): number => date.getUTCHours() % 12 || 12;

/** Each number, its width and its padding. */
const NUMBERS: Readonly<Record<string, readonly [(date: Date) => number, number, string?]>> = {
  C: [(date) => Math.floor(date.getUTCFullYear() / 100), 2],
  d: [(date) => date.getUTCDate(), 2],
  e: [(date) => date.getUTCDate(), 2, ' '],
  g: [(date) => thursday(date).getUTCFullYear() % 100, 2],
  G: [(date) => thursday(date).getUTCFullYear(), 1],
  H: [(date) => date.getUTCHours(), 2],
  I: [hour12, 2],
  j: [(date) => dayOfYear(date) + 1, 3],
  k: [(date) => date.getUTCHours(), 2, ' '],
  l: [hour12, 2, ' '],
  m: [(date) => date.getUTCMonth() + 1, 2],
  M: [(date) => date.getUTCMinutes(), 2],
  S: [(date) => date.getUTCSeconds(), 2],
  u: [(date) => sinceMonday(date) + 1, 1],
  U: [(date) => Math.floor((dayOfYear(date) + 7 - date.getUTCDay()) / 7), 2],
  V: [(date) => Math.floor(dayOfYear(thursday(date)) / 7) + 1, 2],
  w: [(date) => date.getUTCDay(), 1],
  W: [(date) => Math.floor((dayOfYear(date) + 7 - sinceMonday(date)) / 7), 2],
  y: [(date) => date.getUTCFullYear() % 100, 2],
  Y: [(date) => date.getUTCFullYear(), 1],
};

const monthName = ({ date }: Moment): string => MONTHS[date.getUTCMonth()]!;
const dayName = ({ date }: Moment): string => DAYS[date.getUTCDay()]!;

function zoneOffset({ offset }: Moment): string {
  const minutes = Math.abs(offset ?? 0);
  return ((offset ?? 0) < 0 ? '-' : '+') + `${Math.floor(minutes / 60) * 100 + (minutes % 60)}`.padStart(4, '0');
}

const WORDS: Readonly<Record<string, (moment: Moment) => string>> = {
  a: (moment) => dayName(moment).slice(0, 3),
  A: dayName,
  b: (moment) => monthName(moment).slice(0, 3),
  B: monthName,
  h: (moment) => monthName(moment).slice(0, 3),
  n: () => '\n',
  p: ({ date }) => (date.getUTCHours() < 12 ? 'AM' : 'PM'),
  P: ({ date }) => (date.getUTCHours() < 12 ? 'am' : 'pm'),
  s: ({ seconds }) => `${seconds}`,
  t: () => '\t',
  z: zoneOffset,
  Z: (moment) => (moment.offset === null ? 'GMT' : moment.offset === 0 ? 'UTC' : zoneOffset(moment)),
  '%': () => '%',
};

function expand(format: string, moment: Moment): string {
  return format.replace(/%([-_0^]*)(\d{0,2})[EO]?([^])/g, (whole, flags: string, width: string, letter: string) => {
    const number = NUMBERS[letter];
    const text = number
      ? `${number[0](moment.date)}`
      : COMPOSITES[letter]
        ? expand(COMPOSITES[letter], moment)
        : WORDS[letter]?.(moment);
    if (text === undefined) return whole;
    const fill = flags.includes('0') ? '0' : flags.includes('_') || !number ? ' ' : (number[2] ?? '0');
    const padded = flags.includes('-') ? text : text.padStart(Math.max(Number(width), number?.[1] ?? 0), fill);
    return flags.includes('^') ? padded.toUpperCase() : padded;
  });
}

/** C's `strftime` in the C locale, for seconds since 1970. It remembers its last answer, as logs ask in runs. */
export function dateFormatter(format: string, zone: 'local' | 'utc'): (seconds: number) => string {
  let last = NaN;
  let text = '';
  return (seconds) => {
    if (seconds === last) return text;
    const offset = zone === 'utc' ? null : -new Date(seconds * 1000).getTimezoneOffset();
    const date = new Date((seconds + (offset ?? 0) * 60) * 1000);
    last = seconds;
    return (text = Number.isNaN(date.getTime()) ? '' : expand(format, { date, seconds, offset }));
  };
}
