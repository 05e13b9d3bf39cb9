/** Corrects the cookies and redirects of a pod that does not know its public name. */
import type { ServerResponseAction } from '../../model/actions.ts';
import { escapePattern } from '../../model/path.ts';
import type { Pattern, Replacement } from '../../model/values.ts';
import type { Sought } from '../../settings/substitutions.ts';
import type { Text } from '../../settings/text.ts';
import { locationOf } from './redirects.ts';
import type { RouteSetup } from './route-setup.ts';
import { replacementOf } from './text.ts';

/** Where in a header a text is looked for: after `before`, up to `after`. All are patterns without groups. */
interface Place {
  name: string;
  before: string;
  /** What may come between `before` and the text, and is replaced with it. */
  lead?: string;
  after: string;
  anyCase?: boolean;
}

const LOCATION: Place = { name: 'Location', before: '', after: '.*' };
const REFRESH: Place = { name: 'Refresh', before: '[^=]*(?i:url)=', after: '.*' };
const DOMAIN: Place = { name: 'Set-Cookie', before: '.*;\\s*(?i:domain)=', lead: '\\.?', after: ';.*|', anyCase: true };
const PATH: Place = { name: 'Set-Cookie', before: '.*;\\s*(?i:path)=', after: '.*' };

const replace = ({ name }: Place, pattern: Pattern, by: Replacement): ServerResponseAction => ({
  do: 'replace-header',
  name,
  pattern,
  by,
});

function replaceText(place: Place, from: Replacement, to: Replacement): ServerResponseAction[] {
  const { before, lead = '', after, anyCase } = place;
  const flags = anyCase ? '(?i)' : '';
  const plain = to.filter((piece) => typeof piece !== 'number');
  if (from.every((piece) => typeof piece === 'string')) {
    const text = escapePattern(lead ? from.join('').replace(/^\./, '') : from.join(''));
    return [replace(place, `${flags}^(${before})${lead}${text}(${after})$`, [1, ...plain, 2])];
  }
  // A pattern cannot hold a variable. So its value is put before the header's for a moment, and a back-reference finds it.
  return [
    replace(place, { trusted: '^(.*)$' }, ['!', ...from, ' ', 1]),
    replace(place, { trusted: `${flags}^!(\\S+) (${before})${lead}\\1(${after})$` }, [2, ...plain, 3]),
    replace(place, { trusted: '^!\\S* (.*)$' }, [1]),
  ];
}

/** A pattern's match replaces the attribute's whole value. The attribute is moved to the end, where `$` means its end. */
function replaceAttribute(place: Place, pattern: string, to: Replacement): ServerResponseAction[] {
  const attribute = place.before.slice('.*'.length);
  const [, flags = '', anchor, rest] = /^(\(\?i\))?(\^)?(.*)$/s.exec(pattern) ?? [];
  const shifted = to.map((piece) => (typeof piece === 'number' ? piece + 1 : piece));
  return [
    replace(place, { trusted: `^(.*)(${attribute}[^;]*)(;.*)$` }, [1, 3, 2]),
    replace(place, `${flags}^(${place.before}${place.lead ?? ''})${anchor ? '' : '.*?'}(?:${rest})`, [1, ...shifted]),
  ];
}

export function serverHeaderActions({ settings: s, constants }: RouteSetup): ServerResponseAction[] {
  const lower = (text: Text) => replacementOf(text, constants, 'routed');
  const cookie = (place: Place, rewrite: { from: Sought; to: Text } | undefined) => {
    if (!rewrite) return [];
    const { from, to } = rewrite;
    return 'text' in from
      ? replaceText(place, lower(from.text), lower(to))
      : replaceAttribute(place, from.pattern, lower(to));
  };
  const actions = [...cookie(DOMAIN, s.cookieDomainRewrite), ...cookie(PATH, s.cookiePathRewrite)];
  const { locationRewriteFrom: from, locationRewriteTo: to } = s;
  if (!from || !to) return actions;
  const absolute = locationOf(lower(to), s);
  if ('pattern' in from) return [...actions, replace(LOCATION, from.pattern, absolute)];
  return [
    ...actions,
    ...replaceText(LOCATION, lower(from.text), absolute),
    ...replaceText(REFRESH, lower(from.text), lower(to)),
  ];
}
