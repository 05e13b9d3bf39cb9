/** `proxy_cache`. A request meets the cache last, so a stored response is behind all the checks of its location. */
import type { Cache, RequestAction, ServerResponseAction } from '../../model/actions.ts';
import { type Condition, all, any, equals, not } from '../../model/conditions.ts';
import { request, variable } from '../../model/values.ts';
import type { Phrase } from '../../settings/snippets/snippet.ts';
import { quoted } from '../../settings/values.ts';
import { type Context, holderOf, nearest, optionOf } from './contexts.ts';
import { type Lowering, under } from './lowering.ts';
import type { Program } from './program.ts';
import { CACHE_STATUS, type Use, hasText, isBuiltIn, set } from './variables.ts';

const USUAL_KEY: Phrase = [{ variable: 'scheme' }, ' ', { variable: 'host' }, { variable: 'request_uri' }];

/** Why a context that names a cache has none. */
export function whyUncached(program: Program, context: Context, zone: string): string | undefined {
  if (program.stock) return "a cache needs Fairlead's own proxy, not stock HAProxy";
  if (!program.caches.has(zone)) return `the ConfigMap's http-snippet has no proxy_cache_path for ${quoted(zone)}`;
  const { inRoute, settings } = context;
  // The template's own line stands between a server's and the rule's location.
  const written = inRoute ? lineageInRoute(context) : optionOf(context, 'buffering');
  if (!(written ?? (!inRoute || settings.snippetCache || settings.backendFastcgi)))
    return 'as in nginx, nothing is cached while proxy-buffering is off';
  const deciding = [
    optionOf(context, 'cacheKey') ?? [],
    ...nearest(context, 'cacheBypasses'),
    ...nearest(context, 'uncached'),
  ];
  const isKnown = (name: string) => isBuiltIn(name) || program.assigns.has(name) || program.tables.has(name);
  const unknown = deciding.flat().some((piece) => typeof piece === 'object' && !isKnown(piece.variable));
  return unknown ? 'nothing is cached, because a variable that tells the responses apart is not known' : undefined;
}

function lineageInRoute(context: Context | undefined): boolean | undefined {
  return context?.inRoute ? (context.block.options.buffering ?? lineageInRoute(context.parent)) : undefined;
}

function cacheOf(program: Program, context: Context): Cache | undefined {
  const { zone } = optionOf(context, 'cache') || {};
  const megabytes = zone && !whyUncached(program, context, zone) && program.caches.get(zone);
  return zone && megabytes ? { name: zone, megabytes } : undefined;
}

function anyIsTrue({ variables }: Lowering, phrases: Phrase[], use: Use): Condition {
  const values = phrases.map((phrase) => variables.value(phrase, use));
  return any(...values.map((value) => all(hasText(value), not(equals(value, '0')))));
}

export function cacheRequestActions(lowering: Lowering, context: Context): RequestAction[] {
  const { program, variables } = lowering;
  const cache = cacheOf(program, context);
  if (!cache) return [];
  const actions: RequestAction[] = [];
  const use: Use = { stage: 'request', before: actions };
  const { namespace, ingress_name, service_name, service_port } = program.constants;
  // No tenant can read or fill the entries of another, whatever key it writes.
  const scope = `${namespace} ${ingress_name} ${service_name} ${service_port} ${holderOf(context).id} `;
  const key = [scope, ...variables.text(optionOf(context, 'cacheKey') ?? USUAL_KEY, use)];
  const bypassed = anyIsTrue(lowering, nearest(context, 'cacheBypasses'), use);
  const status = variable(CACHE_STATUS);
  return under<RequestAction>(equals(request('method'), 'GET', 'HEAD'), [
    ...actions,
    set(CACHE_STATUS, ['MISS']),
    set(CACHE_STATUS, ['BYPASS'], bypassed),
    { do: 'use-cache', cache, key, refresh: false, when: equals(status, 'MISS') },
    { do: 'use-cache', cache, key, refresh: true, when: equals(status, 'BYPASS') },
  ]);
}

/** They come first, so that what is stored is the server's own response, and each hit gets the edits anew. */
export function cacheResponseActions(lowering: Lowering, context: Context): ServerResponseAction[] {
  const cache = cacheOf(lowering.program, context);
  if (!cache) return [];
  const actions: ServerResponseAction[] = [];
  const unwanted = anyIsTrue(lowering, nearest(context, 'uncached'), { stage: 'response', before: actions });
  const [lifetimes, ignored] = [nearest(context, 'cacheTimes'), nearest(context, 'ignoredHeaders')];
  return [
    set(CACHE_STATUS, ['HIT'], { test: 'between', value: { read: 'cache-hit' }, min: 1 }),
    ...actions,
    { do: 'store', cache, lifetimes, ignored, when: not(unwanted) },
  ];
}
