import type { RequestAction, ResponseAction } from '../../model/actions.ts';
import { type Condition, all, equals, matches, present } from '../../model/conditions.ts';
import { escapePattern } from '../../model/path.ts';
import { header, request, variable } from '../../model/values.ts';
import type { Settings } from '../../settings/table/index.ts';

/** Undefined where every origin is allowed. */
function originPattern(s: Settings): string | undefined {
  if (s.corsAllowOriginPattern || s.corsAllowOrigin.includes('*')) return s.corsAllowOriginPattern;
  const listed = s.corsAllowOrigin.map((origin) => escapePattern(origin).replace('\\*', '[a-z0-9-]+'));
  return `(?i)^(?:${listed.join('|')})$`;
}

/** Other OPTIONS requests are the pod's, as WebDAV and tus need. ingress-nginx also leaves it those of other origins. */
export function preflightOf(s: Settings): Condition {
  const pattern = s.nginxHabits && originPattern(s);
  return all(
    equals(request('method'), 'OPTIONS'),
    present(header('access-control-request-method')),
    pattern ? matches(header('origin'), pattern) : present(header('origin')),
  );
}

export function corsRequestActions(s: Settings): RequestAction[] {
  if (!s.cors) return [];
  const pattern = originPattern(s);
  const origin = header('origin');
  return [
    pattern
      ? { do: 'keep', name: 'origin', value: origin, when: matches(origin, pattern) }
      : { do: 'set-variable', name: 'origin', value: ['*'] },
    {
      do: 'respond',
      status: 204,
      why: 'the proxy answers CORS preflight requests',
      when: preflightOf(s),
    },
  ];
}

export function corsResponseActions(s: Settings): ResponseAction[] {
  if (!s.cors) return [];
  const origin = variable('origin');
  const headers = {
    Origin: origin,
    ...(s.corsAllowCredentials && { Credentials: 'true' }),
    Methods: s.corsAllowMethods,
    Headers: s.corsAllowHeaders,
  };
  const pairs = [
    ...Object.entries(headers).map(([name, value]) => [`Allow-${name}`, value] as const),
    ...(s.corsExposeHeaders ? [['Expose-Headers', s.corsExposeHeaders] as const] : []),
    ['Max-Age', `${s.corsMaxAge}`] as const,
  ];
  return [
    ...(originPattern(s) ? [{ do: 'add-header', name: 'Vary', value: ['Origin'] } as const] : []),
    ...pairs.map(([name, value]): ResponseAction => ({
      do: 'set-header',
      name: `Access-Control-${name}`,
      value: [value],
      when: present(origin),
    })),
  ];
}
