/** What snippets do to a response, in the order of nginx's filters. */
import type { ResponseAction, ServerResponseAction } from '../../model/actions.ts';
import { type Condition, all, equals, matches } from '../../model/conditions.ts';
import type { Value } from '../../model/values.ts';
import { parseExpiry } from '../../settings/snippets/messages.ts';
import { literalOf } from '../../settings/snippets/snippet.ts';
import { BadValue } from '../../settings/values.ts';
import { textTypeActions } from './answers.ts';
import { cacheResponseActions } from './caching.ts';
import { type Context, accumulated, nearest, optionOf } from './contexts.ts';
import { type Lowering, under } from './lowering.ts';
import { headerEditActions } from './proxying.ts';
import { cookieActions, redirectActions } from './server-headers.ts';
import { type Use, notEmpty } from './variables.ts';

const responseHeader = (name: string): Value => ({ read: 'response-header', name });

/** Without `always`, `add_header` and `expires` leave the other statuses alone. */
const SUCCESS: Condition = matches({ read: 'response-status' }, { trusted: '^(20[0146]|30[123478])$' });
const ONLY_ONE = /^(content-type|last-modified|etag)$/i;
const HAS_CHARSET = { trusted: '^(text/(html|xml|plain|vnd.wap.wml)|application/(javascript|rss[+]xml))$' };

function expiryActions(text: string): ResponseAction[] {
  const expiry = parseExpiry(text);
  if (expiry === 'off') return [];
  const fixed = { epoch: 'Thu, 01 Jan 1970 00:00:01 GMT', max: 'Thu, 31 Dec 2037 23:55:55 GMT' };
  const seconds = expiry === 'epoch' ? -1 : expiry === 'max' ? 315_360_000 : expiry;
  return [
    {
      do: 'set-header',
      name: 'Expires',
      value: [typeof expiry === 'number' ? { read: 'date', offset: expiry } : fixed[expiry]],
    },
    { do: 'set-header', name: 'Cache-Control', value: [seconds < 0 ? 'no-cache' : `max-age=${seconds}`] },
  ];
}

function expiresActions({ program, variables }: Lowering, context: Context): ResponseAction[] {
  const phrase = optionOf(context, 'expires');
  const [first] = phrase ?? [];
  if (!phrase || typeof first !== 'object')
    return phrase ? under(SUCCESS, expiryActions(literalOf(phrase) ?? 'off')) : [];
  const actions: ResponseAction[] = [];
  const value = variables.value(phrase, { stage: 'response', before: actions });
  for (const text of program.valuesOf(first.variable) ?? []) {
    try {
      actions.push(...under(equals(value, text), expiryActions(text)));
    } catch (error) {
      // nginx too sends no such headers for a value that is not a time.
      if (!(error instanceof BadValue)) throw error;
    }
  }
  return under(SUCCESS, actions);
}

function addedHeaderActions({ program, variables }: Lowering, context: Context): ResponseAction[] {
  // With an auth service, the template has an `add_header` of its own in the Ingress's location.
  const asks = program.route.settings.authUrl !== undefined;
  const lines = program.likeNginx ? nearest(context, 'addedHeaders', asks) : accumulated(context, 'addedHeaders');
  return lines.flatMap(({ name, value: phrase, always }) => {
    const actions: ResponseAction[] = [];
    const value = variables.text(phrase, { stage: 'response', before: actions, rawPath: !program.likeNginx });
    const when = all(!always && SUCCESS, notEmpty(value));
    return value.length > 0
      ? [...actions, { do: ONLY_ONE.test(name) ? 'set-header' : 'add-header', name, value, when }]
      : [];
  });
}

/** The listener may have hidden the pod's `Server` header by now. */
function serverNameActions({ variables }: Lowering, context: Context): ResponseAction[] {
  if (!nearest(context, 'passedHeaders').includes('server')) return [];
  const value = variables.text([{ variable: 'upstream_http_server' }], { stage: 'response', before: [] });
  return [{ do: 'set-header', name: 'Server', value, when: notEmpty(value) }];
}

function charsetActions(context: Context): ResponseAction[] {
  const charset = optionOf(context, 'charset');
  const type = responseHeader('content-type');
  if (!charset || charset === 'off') return [];
  return [
    { do: 'set-header', name: 'Content-Type', value: [type, `; charset=${charset}`], when: matches(type, HAS_CHARSET) },
  ];
}

export function responseActions(lowering: Lowering, contexts: Context[]): ResponseAction[] {
  const steps: ((context: Context) => ResponseAction[])[] = [
    (context) => textTypeActions(lowering, context),
    (context) => serverNameActions(lowering, context),
    (context) => accumulated(context, 'responseEdits').flatMap((edit) => headerEditActions(lowering, edit, 'response')),
    (context) => expiresActions(lowering, context),
    (context) => addedHeaderActions(lowering, context),
    charsetActions,
  ];
  return steps.flatMap((step) => lowering.inEach(contexts, step));
}

function substitutionActions({ program, variables }: Lowering, context: Context): ServerResponseAction[] {
  const actions: ServerResponseAction[] = [];
  const use: Use = { stage: 'response', before: actions };
  const types = optionOf(context, 'substituteTypes') ?? [];
  for (const substitution of program.stock ? [] : nearest(context, 'substitutions')) {
    const [text, by] = [variables.text(substitution.text, use), variables.text(substitution.by, use)];
    actions.push({
      do: 'substitute',
      text,
      by,
      types: types.includes('*') ? ['*'] : [...new Set(['text/html', ...types])],
      once: optionOf(context, 'substituteOnce') ?? true,
      keepsValidators: optionOf(context, 'substituteKeepsValidators') ?? false,
    });
  }
  return actions;
}

function hidingActions({ program }: Lowering, context: Context): ServerResponseAction[] {
  const names = program.likeNginx ? nearest(context, 'hiddenHeaders') : accumulated(context, 'hiddenHeaders');
  const passed = nearest(context, 'passedHeaders');
  return names.flatMap((name) => (passed.includes(name.toLowerCase()) ? [] : { do: 'remove-header', name }));
}

export function serverResponseActions(lowering: Lowering, contexts: Context[]): ServerResponseAction[] {
  const { route } = lowering.program;
  const rate = ({ settings: { responseRate, responseRateAfter } }: Context): ServerResponseAction[] =>
    responseRate && responseRate !== route.settings.responseRate
      ? [{ do: 'limit-rate', bytesPerSecond: responseRate, after: responseRateAfter }]
      : [];
  const steps: ((context: Context) => ServerResponseAction[])[] = [
    (context) => cacheResponseActions(lowering, context),
    (context) => hidingActions(lowering, context),
    (context) => redirectActions(lowering, context),
    (context) => cookieActions(lowering, context),
    (context) => substitutionActions(lowering, context),
    rate,
  ];
  return steps.flatMap((step) => lowering.inEach(contexts, step));
}
