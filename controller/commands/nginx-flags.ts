/** What becomes of one of ingress-nginx's flags. Those that Fairlead has under the same name need no row. */
export interface NginxFlag {
  /** For a switch, its default. A switch takes a value only after `=`. */
  switch?: boolean;
  /** The flag of ours that takes its place. */
  becomes?: string;
  /** Turns the value into that of our flag. Undefined means that the value is bad. */
  convert?: (value: string) => string | undefined;
  /** Why it is accepted and has no effect. */
  note?: string;
  /** Why it cannot be honoured, and what to do. */
  refused?: string;
}

const SECONDS_IN: Record<string, number> = { ms: 0.001, s: 1, m: 60, h: 3600 };

/** A duration as Go writes it, such as `1m30s`. Zero stands for ingress-nginx's default. */
function wholeSeconds(text: string): string | undefined {
  if (!/^(0|(\d+(\.\d+)?(ms|s|m|h))+)$/.test(text)) return undefined;
  let total = 0;
  for (const [, amount, unit = ''] of text.matchAll(/([\d.]+)(ms|s|m|h)/g))
    total += Number(amount) * (SECONDS_IN[unit] ?? 0);
  return String(Math.ceil(total) || 30);
}

const intervalOf = (rate: string): string | undefined => (+rate > 0 ? (1 / +rate).toFixed(3) : undefined);
const levelOf = (level: string): string | undefined =>
  /^\d+$/.test(level) ? (+level > 2 ? 'debug' : 'info') : undefined;

function each(names: string, flag: NginxFlag): Record<string, NginxFlag> {
  return Object.fromEntries(names.split(' ').map((name) => [name, flag]));
}

const BY_NAME = 'Ingresses are chosen by the name of their class';
const TYPED = 'annotations are always parsed into typed values, and nginx text is never run';
const NO_PROFILER = 'there is no Go profiler';
const ONE_LOG = 'the log goes to standard error; see --log-level and --log-format';
const NO_DOWNLOAD = 'GeoIP databases are not downloaded';

export const NGINX_FLAGS: Record<string, NginxFlag> = {
  'watch-ingress-without-class': { switch: false, becomes: '--watch-ingress-without-class' },
  'disable-catch-all': { switch: false, becomes: '--disable-catch-all' },
  'disable-svc-external-name': { switch: false, becomes: '--set=allow-external-names=false' },
  'enable-topology-aware-routing': { switch: false, becomes: '--set=topology-aware-routing=true' },
  'metrics-per-host': { switch: true, becomes: '--set=metrics-by-host=false' },
  'report-status-classes': { switch: false, becomes: '--set=metric-status-classes=true' },
  'time-buckets': { becomes: '--set=metric-time-buckets' },
  'length-buckets': { becomes: '--set=metric-length-buckets' },
  'size-buckets': { becomes: '--set=metric-size-buckets' },
  'default-backend-service': { becomes: '--set=default-backend' },
  'update-status': { switch: true, becomes: '--no-ingress-status' },
  'publish-status-address': { becomes: '--publish-address' },
  'report-node-internal-ip-address': { switch: false, becomes: '--node-address=internal' },
  'election-ttl': { becomes: '--lease-duration', convert: wholeSeconds },
  'sync-rate-limit': { becomes: '--reload-interval', convert: intervalOf },
  'shutdown-grace-period': { becomes: '--shutdown-delay' },
  'healthz-port': { becomes: '--health-port' },
  'healthz-host': { becomes: '--health-address' },
  v: { becomes: '--log-level', convert: levelOf },

  'enable-ssl-passthrough': { switch: false, note: 'the ssl-passthrough annotation works without a flag' },
  'controller-class': { note: BY_NAME },
  'ingress-class-by-name': { switch: false, note: BY_NAME },
  'disable-leader-election': { switch: false, note: 'one replica is always elected to write status and Events' },
  'update-status-on-shutdown': { switch: true, note: 'status is never cleared' },
  'status-update-interval': { note: 'status is written as soon as it changes' },
  'sync-period': { note: 'watches are renewed and checked by themselves; see --watch-timeout' },
  'disable-sync-events': { switch: false, note: 'only problems and certificates get Events' },
  'dynamic-configuration-retries': { note: 'a sync is tried until it succeeds' },
  'post-shutdown-grace-period': { note: 'nothing is left to wait for once the proxy has drained' },
  'health-check-timeout': { note: 'the health port answers at once' },
  ...each('enable-annotation-validation deep-inspect', { switch: true, note: TYPED }),
  'disable-full-test': { switch: false, note: 'the webhook looks only at an object and those that share its hosts' },
  'enable-metrics': { switch: false, note: 'metrics are always served' },
  'metrics-per-undefined-host': { switch: false, note: "a client's Host header never makes a series" },
  ...each('bucket-factor max-buckets', { note: 'there are no native histograms' }),
  'exclude-socket-metrics': { note: 'drop metrics in Prometheus, with metric_relabel_configs' },
  'monitor-max-batch-size': { note: 'the proxy counts requests itself, in no batches' },
  ...each('ssl-passthrough-proxy-port default-server-port status-port stream-port internal-logger-address', {
    note: 'nothing listens there, because the parts of Fairlead talk over Unix sockets',
  }),
  profiling: { switch: true, note: NO_PROFILER },
  ...each('profiler-port profiler-address', { note: NO_PROFILER }),
  logtostderr: { switch: true, note: ONE_LOG },
  ...each('alsologtostderr add_dir_header one_output skip_headers skip_log_headers', { switch: false, note: ONE_LOG }),
  ...each('log_backtrace_at log_dir log_file log_file_max_size stderrthreshold vmodule', { note: ONE_LOG }),
  ...each('validating-webhook-certificate validating-webhook-key', { note: 'the webhook makes its own certificate' }),
  ...each('maxmind-edition-ids maxmind-retries-count maxmind-retries-timeout', { note: NO_DOWNLOAD }),

  ...each('maxmind-license-key maxmind-mirror', {
    refused: `${NO_DOWNLOAD}; fetch them into a volume, for example with geoipupdate`,
  }),
  ...each('apiserver-host certificate-authority', {
    refused: 'name the API server with --kubeconfig, or in KUBERNETES_SERVICE_HOST and KUBERNETES_SERVICE_PORT',
  }),
  'enable-ssl-chain-completion': {
    switch: false,
    refused: "intermediate certificates are not fetched; put the whole chain in each Secret's tls.crt",
  },
  'validating-webhook': {
    refused: "use --admission-webhook and --admission-port, or the chart's controller.admissionWebhooks.enabled",
  },
};

function isOn(name: string, value = 'true'): boolean {
  if (!/^(1|t|true|0|f|false)$/i.test(value)) throw new Error(`--${name} takes true or false, not ${value}`);
  return /^[1t]/i.test(value);
}

/** Rewrites a command's arguments so that only our own flags are left. The notes are for the user to read. */
export function translateNginxFlags(args: readonly string[]): { args: string[]; notes: string[] } {
  const result = { args: [] as string[], notes: [] as string[] };
  const rest = args.values();
  for (const arg of rest) {
    const [, name = '', attached] = /^(?:--|-(?=v\b))([\w-]+)(?:=(.*))?$/s.exec(arg) ?? [];
    const flag = Object.hasOwn(NGINX_FLAGS, name) ? NGINX_FLAGS[name] : undefined;
    if (!flag) {
      result.args.push(arg);
      continue;
    }
    const value = flag.switch === undefined ? (attached ?? rest.next().value) : undefined;
    if (flag.switch === undefined && value === undefined) throw new Error(`--${name} needs a value`);
    const isDefault = value === undefined ? isOn(name, attached) === flag.switch : value === '';
    if (flag.note) result.notes.push(`--${name} has no effect: ${flag.note}`);
    if (isDefault) continue;
    if (flag.refused) throw new Error(`--${name} cannot be honoured: ${flag.refused}`);
    if (!flag.becomes) continue;
    if (value === undefined) result.args.push(flag.becomes);
    else {
      const converted = flag.convert ? flag.convert(value) : value;
      if (converted === undefined) throw new Error(`--${name} cannot be ${value}`);
      result.args.push(`${flag.becomes}=${converted}`);
    }
  }
  return result;
}
