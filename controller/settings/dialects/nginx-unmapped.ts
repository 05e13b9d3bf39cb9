/** The keys of ingress-nginx's ConfigMap that become no setting, each with the reason. */
import type { Row } from './dialect.ts';

const each = (row: Row, keys: string) => Object.fromEntries(keys.split(/\s+/).map((key) => [key, row]));
const OFF = ['false'];

export const WITHOUT_SETTING: Record<string, Row> = {
  ...each(
    { notNeeded: "it tunes nginx's own workings, which no client or pod sees" },
    `enable-aio-write enable-multi-accept enable-serial-reloads lua-shared-dicts map-hash-bucket-size max-worker-open-files
    proxy-headers-hash-bucket-size proxy-headers-hash-max-size reuse-port server-name-hash-bucket-size
    server-name-hash-max-size ssl-buffer-size ssl-session-cache-size variables-hash-bucket-size variables-hash-max-size
    worker-cpu-affinity debug-connections opentelemetry-config otel-max-export-batch-size otel-max-queuesize
    otel-schedule-delay-millis forwarded-for-proxy-protocol-header`,
  ),
  'worker-processes': { notNeeded: 'the setting `workers` says how many processes the proxy has' },
  'max-worker-connections': { notNeeded: 'the setting `max-connections` limits connections, for all workers together' },
  'http2-max-requests': { notNeeded: 'nginx ignores it too; `keep-alive-requests` holds for HTTP/2' },
  ...each(
    { notNeeded: 'ingress-nginx does not read it from the ConfigMap either; the annotation works' },
    'upstream-hash-by-subset upstream-hash-by-subset-size upstream-hash-by',
  ),
  'strict-validate-path-type': { notNeeded: 'a path is parsed into a typed value, and never becomes nginx text' },
  'proxy-protocol-header-timeout': { notNeeded: '`request-timeout` also bounds the wait for a PROXY header' },
  'error-log-level': { notNeeded: "the proxy logs only warnings and errors, and `--log-level` sets the controller's" },
  'enable-auth-access-log': {
    unsupported: "requests to an auth service get no line of their own; a refusal shows in the client's",
    unless: OFF,
  },

  ...each(
    {
      unsupported: 'logs go to standard output, or where `log-targets` says',
      unless: ['/dev/stdout', '/dev/stderr', '/var/log/nginx/access.log', '/var/log/nginx/error.log'],
    },
    'access-log-path http-access-log-path stream-access-log-path error-log-path',
  ),
  'access-log-params': { unsupported: 'lines are never compressed, and `skip-access-log-urls` leaves requests out' },
  ...each(
    { unsupported: 'there is no /nginx_status; the stats port has /metrics and /stats' },
    'nginx-status-ipv4-whitelist nginx-status-ipv6-whitelist',
  ),
  ...each(
    { unsupported: 'ingress-nginx works it out from `bind-address`; write that' },
    'bind-address-ipv4 bind-address-ipv6',
  ),
  'ssl-early-data': {
    unsupported: "Node's TLS takes no early data, so a resumed handshake takes one round trip",
    unless: OFF,
  },
};
