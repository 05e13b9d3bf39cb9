/** The responses that a snippet makes by itself. */
import { STATUS_CODES } from 'node:http';
import type { RequestAction, ResponseAction } from '../../model/actions.ts';
import { matches } from '../../model/conditions.ts';
import { type Text, request, variable } from '../../model/values.ts';
import type { Statement } from '../../settings/snippets/snippet.ts';
import { type Context, describe, holderOf, optionOf } from './contexts.ts';
import { type Lowering, STATE, under } from './lowering.ts';
import { type Use, isSet, set } from './variables.ts';

/** The types that a path's extension gives to the text of a `return`. */
const TYPES = new Map([
  ['html?', 'text/html'],
  ['txt', 'text/plain'],
  ['css', 'text/css'],
  ['xml', 'text/xml'],
  ['js', 'application/javascript'],
  ['json', 'application/json'],
  ['svg', 'image/svg+xml'],
  ['ico', 'image/x-icon'],
]);

export const isRedirect = (status: number): boolean => [301, 302, 303, 307, 308].includes(status);

export const ORIGIN: Text = [request('scheme', 'routed'), '://', request('host')];

export function makesAbsolute({ program }: Lowering, context: Context): boolean {
  return optionOf(context, 'absoluteRedirect') ?? (program.likeNginx && !context.settings.relativeRedirects);
}

/** nginx puts the scheme and the host before a path in a `Location`. */
export function absolute(lowering: Lowering, context: Context, location: Text, use: Use): Text {
  const [start] = location;
  if (!makesAbsolute(lowering, context) || start === undefined) return location;
  if (typeof start === 'string') return start.startsWith('/') ? [...ORIGIN, ...location] : location;
  if (start.read === 'request' && start.fact === 'scheme') return location;
  const name = lowering.variables.temporary(location, use);
  use.before.push(set(name, [...ORIGIN, variable(name)], { test: 'begins', value: variable(name), texts: ['/'] }));
  return [variable(name)];
}

export function errorAnswer(status: number, why: string): RequestAction {
  const body = `${status} ${STATUS_CODES[status] ?? 'Error'}\n`;
  return status === 401 || status === 403
    ? { do: 'refuse', status, body, why }
    : { do: 'respond', status, body: [body], why };
}

export function returnActions(
  lowering: Lowering,
  context: Context,
  { status, text, place }: Statement & { do: 'return' },
): RequestAction[] {
  const { program, variables, does } = lowering;
  const why = `${describe(place)} ${text && isRedirect(status) ? 'redirects' : 'answers'}`;
  if (!text && (status === 444 || status === 408 || status === 499)) return [{ do: 'drop', why }];
  if (!text && status >= 400) return [errorAnswer(status, why)];
  const actions: RequestAction[] = [];
  const use: Use = { stage: 'request', before: actions, rawPath: !program.likeNginx && !does.change };
  const body = variables.text(text ?? [], use);
  if (text && isRedirect(status)) {
    const location = absolute(lowering, context, body, use);
    return [...actions, { do: 'redirect', status, location, why, bare: program.likeNginx }];
  }
  does.answerWithText = true;
  const type =
    optionOf(context, 'defaultType') ??
    context.settings.snippetTextType ??
    (program.likeNginx ? 'text/html' : 'text/plain');
  return [...actions, set(STATE.text, ['1']), { do: 'respond', status, body, type, why }];
}

/** The type of a `return`'s text follows the path's extension, where nginx knows that. */
export function textTypeActions(lowering: Lowering, context: Context): ResponseAction[] {
  const { program, variables, does } = lowering;
  const hasText = (script: Statement[]): boolean =>
    script.some((each) =>
      each.do === 'if' ? hasText(each.body.script) : each.do === 'return' && each.text && !isRedirect(each.status),
    );
  const { block, location } = holderOf(context);
  if (!program.likeNginx || !does.answerWithText || !hasText(block.script) || optionOf(context, 'noTypes')) return [];
  const fixed = location?.match.kind === 'exact' ? location.match.text : undefined;
  const actions = [...TYPES].flatMap(([extension, type]): ResponseAction[] => {
    const pattern = `[.]${extension}$`;
    if (fixed !== undefined && !new RegExp(pattern, 'i').test(fixed)) return [];
    const when = fixed === undefined ? matches(variable(variables.uri()), { trusted: `(?i)${pattern}` }) : undefined;
    return [{ do: 'set-header', name: 'Content-Type', value: [type], when }];
  });
  return under(isSet(STATE.text), actions);
}
