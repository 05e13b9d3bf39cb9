import type { Tracing } from '../model/proxy.ts';
import type { Contribution } from './output.ts';
import { argument, word } from './quote.ts';
import { TEMPLATES } from './templates.ts';

const GRPC_PORT = '4317';

/** The signatures that the HTTP conventions list, and OAuth's credentials. */
const SECRET_PARAMETERS = [
  'AWSAccessKeyId',
  'Signature',
  'sig',
  'X-Goog-Signature',
  'X-Amz-Signature',
  'X-Amz-Credential',
  'X-Amz-Security-Token',
  'access_token',
  'id_token',
  'refresh_token',
  'client_secret',
  'code',
  'password',
];
const REDACTED_QUERY = `query,regsub(${argument(`(^|&)(${SECRET_PARAMETERS.join('|')})=[^&]*`)},${argument('\\1\\2=REDACTED')},g)`;

/** A bare address, or one on the gRPC port, means OTLP over gRPC. Any other URL means OTLP over HTTP. */
function exporter(address: string, defaultPort: number) {
  if (!address.includes('://')) {
    return { type: 'otlp_grpc', endpoint: `http://${address}${/:\d+$/.test(address) ? '' : `:${defaultPort}`}` };
  }
  const [, origin = '', port, path = ''] = /^(.*?:\/\/[^/]*?(?::(\d+))?)(\/.*)?$/.exec(address) ?? [];
  if (port === GRPC_PORT) return { type: 'otlp_grpc', endpoint: origin };
  return { type: 'otlp_http', endpoint: origin + (path.length > 1 ? path : '/v1/traces'), content_type: 'protobuf' };
}

/** Returns the path of the OpenTelemetry filter's config. */
export function renderTracing(tracing: Tracing, output: Contribution): string {
  const ratio = { type: 'trace_id_ratio_based', ratio: tracing.sampleRatio };
  const sdk = {
    exporters: { collector: exporter(tracing.collector, tracing.defaultPort) },
    samplers: tracing.parentBased ? { ratio, main: { type: 'parent_based', delegate: 'ratio' } } : { main: ratio },
    processors: { batch: { type: 'batch', max_queue_size: 2048, schedule_delay: 1000, max_export_batch_size: 512 } },
    providers: { main: { resources: [{ 'service.name': tracing.serviceName }] } },
    signals: {
      traces: {
        scope_name: 'fairlead',
        exporters: 'collector',
        samplers: 'main',
        processors: 'batch',
        providers: 'main',
      },
    },
  };
  // JSON is YAML.
  const file = output.file('files', 'yml', `${JSON.stringify(sdk, undefined, 2)}\n`);
  return output.file(
    'files',
    'cfg',
    TEMPLATES.tracing({ exporter: file, methods: tracing.knownMethods.join(' '), query: word(REDACTED_QUERY) }),
  );
}
