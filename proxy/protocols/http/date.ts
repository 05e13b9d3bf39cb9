export const MONTH_NAMES = 'Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec'.split(' ');

const HTTP_DATES = [
  /^\w{3}, (?<day>\d\d) (?<month>\w{3}) (?<year>\d{4}) (?<time>\d\d:\d\d:\d\d) GMT/,
  /^\w{6,9}, (?<day>\d\d)-(?<month>\w{3})-(?<year>\d\d) (?<time>\d\d:\d\d:\d\d) GMT/,
  /^\w{3} (?<month>\w{3}) (?<day>[ \d]\d) (?<time>\d\d:\d\d:\d\d) (?<year>\d{4})/,
];

/** Seconds since 1970, from any of the three forms of RFC 9110; with `form`, only from IMF (0), RFC 850 (1) or asctime (2). */
export function parseHttpDate(text: string, form?: 0 | 1 | 2): number | undefined {
  const fields = (form === undefined ? HTTP_DATES : [HTTP_DATES[form]!])
    .map((shape) => shape.exec(text)?.groups)
    .find(Boolean);
  const month = MONTH_NAMES.indexOf(fields?.month ?? '');
  if (!fields || month < 0) return undefined;
  const year = Number(fields.year);
  const [hour, minute, second] = fields.time!.split(':').map(Number);
  return Date.UTC(year <= 60 ? year + 2000 : year, month, Number(fields.day), hour, minute, second) / 1000;
}
