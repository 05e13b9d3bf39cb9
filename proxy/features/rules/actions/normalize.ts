import type { Args } from '../../../config/args.ts';
import type { ActionKeyword } from '../../../core/action.ts';
import { type Action, Verdict } from '../../../core/rule.ts';
import { setPath, setPathAndQuery } from '../target.ts';

const ESCAPE = /%[\da-f]{2}/gi;
const BROKEN_ESCAPE = /%(?![\da-f]{2})/i;
const UNRESERVED = /[\w.~-]/;

function decodeUnreserved(escape: string): string {
  const char = String.fromCharCode(parseInt(escape.slice(1), 16));
  return UNRESERVED.test(char) ? char : escape;
}

function stripDots(path: string): string {
  return path.replace(/(?<=\/)\.(\/|$)/g, '');
}

/** A `..` takes the segment before it away, with its own slash. Those that are left over stay in front unless `full`. */
function stripDotDots(path: string, full: boolean): string {
  const kept: string[] = [];
  let above = 0;
  const segments = path.split('/').slice(1);
  if (segments.at(-1) === '..') segments.push('');
  for (const segment of segments) {
    if (segment !== '..') kept.push(segment);
    else if (kept.pop() === undefined) above++;
  }
  return `${full ? '' : '/..'.repeat(above)}/${kept.join('/')}`;
}

function sortQuery(text: string): string {
  const start = text.indexOf('?') + 1;
  const nameOf = (parameter: string): string => parameter.split('=', 1)[0]!;
  const parameters = text.slice(start).split('&');
  parameters.sort((a, b) => Number(nameOf(a) > nameOf(b)) - Number(nameOf(a) < nameOf(b)));
  return text.slice(0, start) + parameters.join('&');
}

/** `trigger` is text without which there is nothing to do, as for nearly every request. */
function onPath(trigger: string, change: (path: string) => string): Action {
  return (stream) => {
    const request = stream.request!;
    if (!request.target.includes(trigger)) return Verdict.Next;
    const { path } = request;
    return path.includes(trigger) ? setPath(stream, change(path)) : Verdict.Next;
  };
}

/** A null from `change` refuses the request. */
function onPathAndQuery(trigger: string, change: (text: string) => string | null): Action {
  return (stream) => {
    const text = stream.request!.pathAndQuery;
    if (!text.includes(trigger)) return Verdict.Next;
    const changed = change(text);
    if (changed !== null) return setPathAndQuery(stream, changed);
    stream.fail(400, 'P');
    return Verdict.Done;
  };
}

function onEscapes(args: Args, change: (escape: string) => string): Action {
  const strict = args.accept('strict');
  return onPathAndQuery('%', (text) => (strict && BROKEN_ESCAPE.test(text) ? null : text.replace(ESCAPE, change)));
}

const NORMALIZERS = {
  'fragment-encode': () => onPathAndQuery('#', (text) => text.replaceAll('#', '%23')),
  'fragment-strip': () => onPathAndQuery('#', (text) => text.slice(0, text.indexOf('#'))),
  'path-merge-slashes': () => onPath('//', (path) => path.replace(/\/{2,}/g, '/')),
  'path-strip-dot': () => onPath('/.', stripDots),
  'path-strip-dotdot'(args) {
    const full = args.accept('full');
    return onPath('/..', (path) => stripDotDots(path, full));
  },
  'percent-decode-unreserved': (args) => onEscapes(args, decodeUnreserved),
  'percent-to-uppercase': (args) => onEscapes(args, (escape) => escape.toUpperCase()),
  'query-sort-by-name': () => onPathAndQuery('?', sortQuery),
} satisfies Record<string, (args: Args) => Action>;

const NAMES = Object.keys(NORMALIZERS) as (keyof typeof NORMALIZERS)[];

export const NORMALIZE_ACTION: ActionKeyword = {
  name: 'normalize-uri',
  args: `${NAMES.join('|')} [full|strict]`,
  sets: ['httpRequest'],
  doc: 'Brings one aspect of the target into its normal form.',
  compile: (args) => NORMALIZERS[args.oneOf(NAMES)](args),
};
