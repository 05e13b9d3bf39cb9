/** Every known way in which Fairlead with its profile differs from ingress-nginx. `check` and the migration page both come from here. */
import type { Ingress } from '../inputs/ingress/rule.ts';
import type { Settings } from '../settings/table/index.ts';

/** An Ingress, or the ConfigMap. */
export interface Subject {
  /** Its own keys, without the prefix of ingress-nginx's annotations. */
  keys: ReadonlyMap<string, string>;
  settings: Settings;
  ingress?: Ingress;
  /** Whether it has annotations that are meant for another controller. */
  foreignKeys?: boolean;
  /** Whether an Ingress of another namespace has rules for one of its hosts. */
  sharesHost?: boolean;
  /** Whether another Ingress that leads to one of its Services chooses pods in another way. */
  sharesService?: boolean;
}

export interface Difference {
  subject: string;
  /** What Fairlead does, in Markdown. */
  text: string;
  /** Without it, the difference holds for every route. */
  touches?: (subject: Subject) => boolean;
}

const OFF = /^(|false|off|0)$/i;

/** Whether it has such a key with such a value, or else with any value that does not turn it off. */
const key =
  (name: RegExp, value?: RegExp) =>
  ({ keys }: Subject) =>
    [...keys].some(([each, text]) => name.test(each) && (value ? value.test(text) : !OFF.test(text)));

const either =
  (...tests: ((subject: Subject) => boolean)[]) =>
  (subject: Subject) =>
    tests.some((test) => test(subject));

const hasPatterns = ({ ingress }: Subject) => ingress?.rules.some(({ match }) => match === 'regex') ?? false;

function namesOtherNamespace({ keys, ingress }: Subject): boolean {
  const references = [...keys].filter(([name]) => /-secret$|^custom-headers$|^auth-proxy-set-headers$/.test(name));
  return references.some(([, text]) => ingress && text.includes('/') && !text.startsWith(`${ingress.ref.namespace}/`));
}

export const DIFFERENCES: Difference[] = [
  {
    subject: 'paths',
    text: 'Dot segments and leading slashes are resolved before the pod sees the path. Rules ignore `;parameters`, and read a backslash as a slash.',
  },
  {
    subject: 'error pages',
    text: "The proxy's own pages have the same status and other text.",
  },
  {
    subject: 'headers from clients',
    text: '`Forwarded` is dropped unless a trusted proxy sent it, and `ssl-client-*` always is.',
  },
  {
    subject: 'WebSockets',
    text: 'An idle one lasts an hour, or the read time-out if that is longer.',
  },
  {
    subject: 'retries',
    text: 'A time-out is retried unasked only if the route has another pod. A body over 40 KiB is not sent to a second pod once the first has had it.',
  },
  {
    subject: 'logs',
    text: "The profile has nginx's line, and `log-format-upstream` works. [A few variables differ](logs.md#differences-from-nginx).",
  },
  {
    subject: 'metrics',
    text: 'The profile gives `nginx_ingress_controller_*` on port 10254, [with a few left out](metrics.md#under-ingress-nginxs-names). Their number is [bounded](metrics.md#bounds).',
  },
  {
    subject: 'snippets',
    text: 'They are [translated](snippets.md), with [a few differences](snippets.md#differences-from-nginx), and never run. A directive that cannot be translated is reported, and closes what it might protect. They work without `allow-snippet-annotations`, unless that is `false`.',
    touches: key(/-snippet$/),
  },
  {
    subject: 'ModSecurity',
    text: "It needs the chart's `waf.enabled`. The Core Rule Set is version 3.3, responses are not inspected, and of a body only the first 128 KiB are. A route's rules [cannot use files or collections](firewall.md#a-routes-own-rules).",
    touches: key(/modsecurity|owasp/),
  },
  {
    subject: 'FastCGI',
    text: 'The application gets the headers that an HTTP pod would, and the `proxy-*` time-outs hold. [A few more things differ](fastcgi.md#differences-from-ingress-nginx).',
    touches: key(/^backend-protocol$/, /^fcgi$/i),
  },
  {
    subject: 'digest auth',
    text: "A nonce holds for the client's address on every replica, for one to two minutes. Its uses are not counted, so from that address the same request can be sent again in that time. Failed logins are not throttled.",
    touches: key(/^auth-type$/, /^digest$/i),
  },
  {
    subject: 'patterns',
    text: 'They run in linear time. Look-around works; back-references, recursion and conditions do not.',
    touches: ({ ingress }) => ingress?.problems.some(({ reason }) => reason === 'InvalidPath') ?? false,
  },
  {
    subject: 'rewrites',
    text: 'A rewrite that makes `..` is a 400. So is a path that matches its pattern only when its `;parameters` are ignored, or a backslash is read as a slash.',
    touches: (subject) => hasPatterns(subject) && key(/^rewrite-target$/, /\$/)(subject),
  },
  {
    subject: 'a host in several namespaces',
    text: "Patterns, aliases and the Secrets for TLS to pods hold only for their own namespace's Ingresses. A canary must be in its main Ingress's namespace. [The oldest Ingress's namespace decides the rest](routing.md#tenants-that-share-a-host).",
    touches: ({ sharesHost }) => sharesHost === true,
  },
  {
    subject: 'a Service behind several Ingresses',
    text: "Each Ingress has its own hashing, balancing and `service-upstream`. In ingress-nginx the oldest Ingress's hold for all.",
    touches: ({ sharesService }) => sharesService === true,
  },
  {
    subject: 'objects in other namespaces',
    text: 'Secrets and ConfigMaps there need `allow-cross-namespace-resources: "true"`.',
    touches: (subject) => !subject.settings.allowCrossNamespace && namesOtherNamespace(subject),
  },
  {
    subject: 'values that cannot be read',
    text: 'The key is reported and left out, or closes the route if it protects it. ingress-nginx drops the whole Ingress for some.',
    touches: ({ ingress }) => ingress?.problems.some(({ reason }) => reason === 'InvalidSetting') ?? false,
  },
  {
    subject: "other controllers' annotations",
    text: 'Those under `ingress.kubernetes.io/`, `haproxy.org/` and `haproxy-ingress.github.io/` are applied, though ingress-nginx ignores them. One under the first prefix is left out if the Ingress has the same key for ingress-nginx.',
    touches: ({ foreignKeys }) => foreignKeys === true,
  },
  {
    subject: '`auth-secret` alone',
    text: 'Without `auth-type` it closes the route, which ingress-nginx leaves open.',
    touches: ({ keys }) => keys.has('auth-secret') && !keys.has('auth-type'),
  },
  {
    subject: 'CORS',
    text: 'Only an OPTIONS request with `Origin` and `Access-Control-Request-Method` is answered as a preflight. Others reach the pod. With a list of origins, responses get `Vary: Origin`. An origin that cannot be read is left out, where ingress-nginx may allow all instead.',
    touches: key(/^enable-cors$/),
  },
  {
    subject: 'time-outs',
    text: 'The longer of read and send holds in both directions.',
    touches: (subject) =>
      key(/^proxy-send-timeout$/)(subject) && subject.settings.sendTimeout !== subject.settings.readTimeout,
  },
  {
    subject: 'buffering',
    text: 'Responses are always streamed, so a slow client keeps its pod busy for longer. A request that finds the buffer volume full streams too, instead of failing.',
    touches: key(/^proxy-(request-)?buffering$|^proxy-max-temp-file-size$/),
  },
  {
    subject: 'header sizes',
    text: 'The keys only raise the limit, which holds for all headers together, not for each line.',
    touches: key(
      /^(proxy-buffer-size|large-client-header-buffers|client-header-buffer-size|http2-max-(field|header)-size)$/,
    ),
  },
  {
    subject: 'connections',
    text: 'Their requests and age have no limit unless the ConfigMap sets one, and those to an auth service have the limits of those to pods. Pods never get `Connection: keep-alive`, which HTTP/1.1 implies.',
    touches: either(key(/keep-?alive-(requests|time)/), key(/^connection-proxy-header$/, /keep-alive/)),
  },
  {
    subject: 'compression',
    text: 'Only responses with a status from 200 to 203 are compressed, and none with `Cache-Control: no-transform`.',
    touches: key(/^(use-gzip|enable-brotli)$/),
  },
  {
    subject: 'GeoIP',
    text: 'Mount the databases at `/etc/ingress-controller/geoip`. They are not downloaded, and are read again at a reload, not on a timer.',
    touches: key(/geoip/),
  },
  {
    subject: 'rate limits',
    text: 'A sliding window of `limit-burst-multiplier` seconds or minutes, not a leaky bucket. The burst and the steady rate are the same, but a client that has used up its burst waits longer for its next request.',
    touches: key(/^limit-rp[sm]$/),
  },
  {
    subject: '`limit-rate`',
    text: 'It holds whether or not `proxy-buffering` is on.',
    touches: key(/^limit-rate$/),
  },
  {
    subject: 'affinity',
    text: 'A client leaves a pod that refuses connections, and stays when pods are added, whatever `affinity-mode` says. The pod does not see the cookie, and the response that sets it is marked private. Clients choose a pod again once, at the move.',
    touches: key(/^affinity$/),
  },
  {
    subject: 'balancing',
    text: '`ewma` chooses the pod with the fewest requests under way. A hashed key moves to another pod once, at the move.',
    touches: either(key(/^load-balance$/, /ewma/), key(/^upstream-hash-by$/)),
  },
  {
    subject: 'variables in the host of `auth-url`',
    text: 'With `$host`, the Service behind that path is asked directly, not through DNS. No other variable that a client sets may name the host.',
    touches: key(/auth-url$/, /^[^/]*\/\/[^/]*\$(?!request_uri|uri)/),
  },
  {
    subject: 'client certificates',
    text: 'Plain HTTP that is not redirected gets a 400. A chain may have any length unless `auth-tls-verify-depth` is set. The error page is always a redirect, so it must be on a host that asks for no certificate.',
    touches: key(/^auth-tls-secret$/),
  },
  {
    subject: '`ssl-passthrough`',
    text: 'It needs no flag. Lists of addresses and limits hold for the connections too, and a check that would need the request closes the route.',
    touches: key(/^ssl-passthrough$/),
  },
  {
    subject: '`custom-http-errors`',
    text: "Without a default backend the pod's own answer is kept. ingress-nginx then answers 404.",
    touches: (subject) => key(/^custom-http-errors$/)(subject) && !subject.settings.defaultBackend,
  },
  {
    subject: 'proxies in front',
    text: 'Scheme, host and port are believed only from `proxy-real-ip-cidr`, like the address. The address is looked for up to four trusted hops back.',
    touches: key(/^proxy-real-ip-cidr$/),
  },
  {
    subject: '`block-cidrs`',
    text: 'It holds for every route, also for those with a list of their own, and for `/healthz`.',
    touches: key(/^block-cidrs$/),
  },
  {
    subject: '`canary-by-header-pattern`',
    text: "A pattern that cannot be used is left out, and the canary's cookie and weight still decide.",
    touches: ({ keys, settings }) => keys.has('canary-by-header-pattern') && !settings.canaryByHeaderPattern,
  },
  {
    subject: 'redirects on a default backend',
    text: 'An Ingress with a default backend and no rules keeps its redirect annotations. ingress-nginx ignores them there.',
    touches: (subject) =>
      key(/^(permanent|temporal)-redirect$/)(subject) &&
      (subject.ingress?.rules.every(({ written, service }) => written === '' || !service) ?? false),
  },
  {
    subject: '`mirror-target`',
    text: "Without `mirror-host`, the copy's `Host` header has the target's port too.",
    touches: (subject) => key(/^mirror-target$/, /\/\/[^/]*:\d/)(subject) && !subject.keys.has('mirror-host'),
  },
  {
    subject: '`more_clear_headers`',
    text: "It cannot remove `Date`, or the `Strict-Transport-Security` header that the ConfigMap's `hsts` adds.",
    touches: key(/-snippet$/, /more_clear_headers[^;]*\b(date|strict-transport-security)\b/i),
  },
];
