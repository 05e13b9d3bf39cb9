import { type ProxyKeyword, toggle } from '../../../config/keywords.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import { type Action, type Condition, prependRule, Verdict } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import { LEVELS } from '../../logs/settings.ts';
import { deleteMatching } from '../rewrite.ts';
import { changeSettings } from '../settings.ts';

const ODD_CHARACTER = /[^a-z\d-]/;

/** Those that a cache may keep without being told to. */
export const CACHEABLE_STATUSES = new Set([200, 203, 204, 206, 300, 301, 404, 405, 410, 414, 501]);
const CACHEABLE_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE'];
const KEEPS_COOKIE_PRIVATE = /^(private|no-store|no-cache|max-age=0|s-maxage=0|no-cache="set-cookie"?)$/;

const isOdd = (name: string): boolean => ODD_CHARACTER.test(name);
const hasOddName: Condition = ({ request }) => request!.headers.list.some((text, at) => at % 2 === 0 && isOdd(text));

export const deleteOddNames: Action = ({ request }) => {
  deleteMatching(request!.headers, isOdd);
  return Verdict.Next;
};

const refuseOddName: Action = (stream) => {
  stream.fail(403, 'P');
  return Verdict.Done;
};

const blockCookie: Action = (stream) => {
  const { backend, server, runtime } = stream;
  const text = `Blocked a cacheable cookie in a response from ${backend.name}/${server?.name ?? '<NOSRV>'}.`;
  runtime.logs.say(stream, backend.log.targets, LEVELS.indexOf('alert'), text);
  stream.fail(502, 'P');
  return Verdict.Done;
};

function hasCacheableCookie({ request, response }: Stream): boolean {
  const { headers, status } = response!;
  if (!headers.has('set-cookie') || headers.tokens('pragma').includes('no-cache')) return false;
  const directives = headers.tokens('cache-control');
  if (directives.some((directive) => KEEPS_COOKIE_PRIVATE.test(directive))) return false;
  return (
    directives.includes('public') || (CACHEABLE_STATUSES.has(status) && CACHEABLE_METHODS.includes(request!.method))
  );
}

export function addScreeningRules(proxy: ProxyConfig): void {
  const { oddHeaderNames, checksCache } = proxy.ruleSettings;
  const { place } = proxy;
  if (oddHeaderNames === 'delete')
    prependRule(proxy, 'requestService', { condition: null, action: deleteOddNames, place });
  if (oddHeaderNames === 'reject')
    prependRule(proxy, 'requestService', { condition: hasOddName, action: refuseOddName, place });
  if (checksCache && proxy.isBackend)
    prependRule(proxy, 'responseReady', { condition: hasCacheableCookie, action: blockCookie, place });
}

export const SCREENING_KEYWORDS: readonly ProxyKeyword[] = [
  {
    name: 'option http-restrict-req-hdr-names',
    args: 'preserve|delete|reject',
    where: 'dfb',
    doc: 'Chooses the fate of request headers whose names hold more than letters, digits and dashes.',
    parse: (proxy, args) => changeSettings(proxy, { oddHeaderNames: args.oneOf(['preserve', 'delete', 'reject']) }),
  },
  toggle('option checkcache', 'db', 'Answers 502 in place of a cacheable response that sets a cookie.', (proxy, on) =>
    changeSettings(proxy, { checksCache: on }),
  ),
];
