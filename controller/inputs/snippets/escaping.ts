/** nginx works on a decoded path, and escapes it again on the way out. */
import { type Transform, type Value, through } from '../../model/values.ts';

export const replace = (pattern: string, by: string, all = false): Transform => ({
  apply: 'replace',
  pattern,
  by,
  all,
});

/** Control characters stay escaped, so that no path can end a header. */
export const decodedPath = (path: Value): Value =>
  through(path, replace('%(?=[01]|7[fF])', '%25', true), { apply: 'url-decode' }, replace('//+', '/', true));

/** A decoded path in the form that routes are matched against. */
export const comparable = (path: Value): Value =>
  through(
    path,
    replace(';[^/]*', '', true),
    replace('^/?', '/'),
    replace('[/\\x5c]+', '/', true),
    replace('[ ?]', '^', true),
  );

/** Escapes all but letters, digits, `-._~` and these characters. */
function escapingBut(kept: string): (value: Value) => Value {
  const codes = Buffer.from(kept).toString('hex').toUpperCase().match(/../g) ?? [];
  const again = replace(`%(?!${codes.join('|')})`, '%25', true);
  return (value) => through(value, { apply: 'url-encode' }, again, { apply: 'url-decode' });
}

export const escapedPath = escapingBut("!$&'()*+,/:;=@[]");
export const escapedArgument = escapingBut("!$'()*,/:=@[]");
export const escapedComponent = escapingBut("!'()*");
/** For text that may have escapes already. */
export const escapedTarget = escapingBut('!$&\'()*+,/:;=@[]%?"<>\\^`{|}');

export const withLeadingSlash = (value: Value): Value => through(value, replace('^/?', '/'));
/** The mark and then the value, or nothing if the value is empty. */
export const after = (mark: string, value: Value): Value => through(value, replace('.+', `${mark}\\0`));
