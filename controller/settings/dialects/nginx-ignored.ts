/** Keys that charts and old manifests still carry, and that ingress-nginx 1.15 does not read. None closes a route. */
import type { Row } from './dialect.ts';

const each = (row: Row, keys: string) => Object.fromEntries(keys.split(/\s+/).map((key) => [key, row]));
const dropped = (advice?: string): Row => ({
  notNeeded: `ingress-nginx has dropped it${advice ? `; ${advice}` : ''}`,
});
/** These still worked in releases that many clusters run, so their loss is worth an Event. */
const lately = (advice: string): Row => ({
  unsupported: `ingress-nginx has dropped it; ${advice}`,
  unless: ['false'],
});

const TRACING = lately('traces go to an OpenTelemetry collector, which `otlp-collector-host` names');
const GLOBAL_LIMIT = lately('`limit-rps` and `limit-rpm` count across all replicas here');

export const IGNORED_ANNOTATIONS: Record<string, Row> = {
  ...each(dropped('`backend-protocol` took its place'), 'secure-backends grpc-backend'),
  'secure-verify-ca-secret': dropped('`proxy-ssl-secret` took its place'),
  ...each(
    dropped(),
    `add-base-url base-url-scheme session-cookie-hash enable-influxdb influxdb-measurement influxdb-port influxdb-host
    influxdb-server-name lua-resty-waf lua-resty-waf-debug lua-resty-waf-ignore-rulesets lua-resty-waf-extra-rules
    lua-resty-waf-allow-unknown-content-types lua-resty-waf-score-threshold lua-resty-waf-process-multipart-body
    upstream-max-fails upstream-fail-timeout`,
  ),
  ...each(TRACING, 'enable-opentracing opentracing-trust-incoming-span'),
  ...each(
    GLOBAL_LIMIT,
    'global-rate-limit global-rate-limit-window global-rate-limit-key global-rate-limit-ignored-cidrs',
  ),
  ...each({ notNeeded: 'WebSockets work on every route, as in ingress-nginx' }, 'websocket-services enable-websocket'),
  ...each(
    { unsupported: 'it only works in the ConfigMap, as in ingress-nginx' },
    'allow-snippet-annotations proxy-real-ip-cidr',
  ),
};

export const IGNORED_CONFIG_KEYS: Record<string, Row> = {
  ...each(
    TRACING,
    `enable-opentracing opentracing-operation-name opentracing-location-operation-name opentracing-trust-incoming-span
    zipkin-collector-host zipkin-collector-port zipkin-service-name zipkin-sample-rate jaeger-collector-host
    jaeger-collector-port jaeger-endpoint jaeger-service-name jaeger-propagation-format jaeger-sampler-type
    jaeger-sampler-param jaeger-sampler-host jaeger-sampler-port jaeger-trace-context-header-name jaeger-debug-header
    jaeger-baggage-header jaeger-trace-baggage-header-prefix datadog-collector-host datadog-collector-port
    datadog-service-name datadog-environment datadog-operation-name-override datadog-priority-sampling datadog-sample-rate`,
  ),
  ...each(
    GLOBAL_LIMIT,
    `global-rate-limit-status-code global-rate-limit-memcached-host global-rate-limit-memcached-port
    global-rate-limit-memcached-connect-timeout global-rate-limit-memcached-max-idle-timeout
    global-rate-limit-memcached-pool-size`,
  ),
  plugins: lately('its Lua plugins are not run'),
  ...each(dropped(), 'enable-vts-status enable-dynamic-tls-records'),
};
