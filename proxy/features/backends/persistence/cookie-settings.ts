import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { ProxyKeyword } from '../../../config/keywords.ts';
import { settingRow } from '../rows.ts';

const MODES = ['rewrite', 'insert', 'prefix'] as const;
const FLAGS = ['indirect', 'nocache', 'postonly', 'preserve', 'httponly', 'secure', 'dynamic'] as const;
const VALUED = ['domain', 'attr', 'maxidle', 'maxlife'] as const;

export interface CookieSettings extends Record<(typeof FLAGS)[number], boolean> {
  name: string;
  mode: (typeof MODES)[number] | null;
  /** In seconds; 0 for none. */
  maxidle: number;
  maxlife: number;
  /** What follows the value of an inserted cookie. */
  attributes: string;
  /** A `cookie` line with a name alone leaves the termination code as it is. */
  reportsInLogs: boolean;
}

function parseCookie(args: Args): CookieSettings {
  const name = args.next('the name of a cookie');
  const words = new Set<string>();
  const times = { maxidle: 0, maxlife: 0 };
  const attributes = { domain: '', attr: '' };
  while (!args.done) {
    const word = args.oneOf([...MODES, ...FLAGS, ...VALUED]);
    words.add(word);
    if (word === 'maxidle' || word === 'maxlife') times[word] = Math.ceil(args.time('s') / 1000);
    else if (word === 'domain' || word === 'attr')
      attributes[word] += `; ${word === 'attr' ? '' : 'domain='}${readAttribute(args)}`;
  }
  const [mode = null, other] = MODES.filter((each) => words.has(each));
  if (other) throw new ConfigError(`a cookie cannot be both '${mode}' and '${other}'`);
  if (mode === 'rewrite' && words.has('indirect')) throw new ConfigError("'rewrite' cannot go with 'indirect'");
  if (words.has('preserve') && mode !== 'insert' && !words.has('indirect')) {
    throw new ConfigError("'preserve' needs 'insert' or 'indirect'");
  }
  const flags = Object.fromEntries(FLAGS.map((flag) => [flag, words.has(flag)])) as Record<
    (typeof FLAGS)[number],
    boolean
  >;
  const switches = (flags.httponly ? '; HttpOnly' : '') + (flags.secure ? '; Secure' : '');
  return {
    name,
    mode,
    ...flags,
    ...times,
    attributes: `; path=/${attributes.domain}${switches}${attributes.attr}`,
    reportsInLogs: mode !== null || FLAGS.some((flag) => flags[flag]),
  };
}

function readAttribute(args: Args): string {
  const text = args.next('a value');
  if (/[\0-\x1f\x7f;]/.test(text)) throw new ConfigError(`'${text}' cannot hold a semicolon or a control character`);
  return text;
}

export const COOKIE_KEYWORDS: readonly ProxyKeyword[] = [
  settingRow(
    'cookie',
    `<name> [${MODES.join('|')}] [${FLAGS.join('] [')}] [domain <domain>]… [attr <text>]… [maxidle <time>] [maxlife <time>]`,
    'db',
    'Keeps each client on its server by a cookie.',
    (args) => ({ cookie: parseCookie(args) }),
  ),
  settingRow(
    'dynamic-cookie-key',
    '<secret>',
    'db',
    'Sets the secret from which dynamic cookies are made.',
    (args) => ({
      dynamicCookieKey: args.next('a secret'),
    }),
  ),
];
