import { createRequire } from 'node:module';
import type * as Yaml from 'yaml';
import { ConfigError, toConfigText } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { isToken } from '../../protocols/http/headers.ts';
import { Mapping } from './mapping.ts';
import {
  type BatchConfig,
  type CollectorConfig,
  type CollectorTls,
  type ExporterConfig,
  type PipelineConfig,
  type SamplerConfig,
  SEVERITIES,
  type SignalConfig,
} from './pipeline-config.ts';

const HINTS = [
  'thread_name',
  'max_threads',
  'max_concurrent_requests',
  'max_requests_per_connection',
  'background_thread_wait_for',
  'debug',
  'flush_interval',
  'flush_count',
];

const PARTS = ['exporters', 'samplers', 'processors', 'readers', 'providers'] as const;
type Part = (typeof PARTS)[number];
type Signal = keyof PipelineConfig;

let parser: typeof Yaml | undefined;

function parseYaml(content: Buffer): unknown {
  // Compiling cannot wait for an import, and a proxy without this filter should not load the parser.
  const yaml = (parser ??= createRequire(import.meta.url)('yaml') as typeof Yaml);
  try {
    return yaml.parse(content.toString('utf8'), { merge: true, logLevel: 'error' });
  } catch (error) {
    throw new ConfigError(toConfigText((error as Error).message.split('\n')[0]!.replace(/:$/, '')));
  }
}

/** Reads the YAML file of an `otel-instrumentation` section. `context` picks among several sets of signals. */
export function readPipeline(file: string, context: string, scope: Scope): PipelineConfig {
  const content = scope.readFile(file);
  try {
    return new PipelineReader(new Mapping('', parseYaml(content)), scope).read(context);
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError(`in '${file}': ${error.message}`) : error;
  }
}

class PipelineReader {
  private readonly root: Mapping;
  private readonly scope: Scope;
  private readonly hints = new Set<string>();

  constructor(root: Mapping, scope: Scope) {
    this.root = root;
    this.scope = scope;
  }

  read(context: string): PipelineConfig {
    const signals = this.root.child('signals');
    const signal = <T>(name: Signal, more: (binding: Mapping) => T): (SignalConfig & T) | undefined => {
      const outer = signals.child(name);
      if (!signals.has(name)) return undefined;
      const binding = outer.has(context) ? outer.child(context) : outer;
      if (!binding.has('exporters')) throw binding.error('exporters', 'is missing');
      const config = {
        scopeName: binding.text('scope_name') ?? 'fairlead',
        exporter: this.part(binding, 'exporters', (exporter) => this.exporter(exporter, name)),
        resource: this.part(binding, 'providers', (provider) => provider.pairs('resources')),
        ...more(binding),
      };
      binding.end();
      return config;
    };
    const config = {
      traces: signal('traces', (binding) => ({
        sampler: this.part(binding, 'samplers', (sampler) => this.sampler(sampler, true)),
        batch: this.part(binding, 'processors', readBatch),
      })),
      metrics: signal('metrics', (binding) => this.part(binding, 'readers', readReader)),
      logs: signal('logs', (binding) => ({
        batch: this.part(binding, 'processors', readBatch),
        minSeverity: SEVERITIES.indexOf(binding.choice('min_severity', SEVERITIES, 'trace')) + 1,
      })),
    };
    signals.end();
    for (const part of PARTS) this.root.child(part);
    this.root.end();
    if (this.hints.size > 0)
      this.scope.warn(`these tuning hints have no effect in Fairlead: ${[...this.hints].join(', ')}`);
    return config;
  }

  /** Reads the item that `from` names under `key`; without a name, an empty one, which has the defaults. */
  private part<T>(from: Mapping, part: Part, read: (item: Mapping) => T, key: string = part): T {
    const name = from.text(key);
    const items = this.root.child(part);
    if (name !== undefined && !items.has(name))
      throw from.error(key, `names '${name}', which is not among the ${part}`);
    const item = name === undefined ? new Mapping(part, {}) : items.child(name);
    const config = read(item);
    for (const hint of item.end(HINTS)) this.hints.add(hint);
    return config;
  }

  private sampler(sampler: Mapping, mayDelegate: boolean): SamplerConfig {
    const types = ['always_on', 'always_off', 'trace_id_ratio_based'] as const;
    const type = mayDelegate
      ? sampler.choice('type', [...types, 'parent_based'], 'parent_based')
      : sampler.choice('type', types, 'always_on');
    if (type === 'trace_id_ratio_based') return { followsParent: false, ratio: sampler.number('ratio', 1, 0, 1) };
    if (type !== 'parent_based') return { followsParent: false, ratio: type === 'always_on' ? 1 : 0 };
    const name = sampler.text('delegate') ?? '';
    if ((name === 'always_on' || name === 'always_off') && !this.root.child('samplers').has(name)) {
      return { followsParent: true, ratio: name === 'always_on' ? 1 : 0 };
    }
    return {
      ...this.part(sampler, 'samplers', (delegate) => this.sampler(delegate, false), 'delegate'),
      followsParent: true,
    };
  }

  private exporter(exporter: Mapping, signal: Signal): ExporterConfig {
    const type = exporter.choice('type', ['otlp_grpc', 'otlp_http', 'otlp_file', 'ostream']);
    if (type === 'otlp_grpc' || type === 'otlp_http') return this.collector(exporter, type === 'otlp_grpc', signal);
    const path = (key: string): string | undefined => {
      const name = exporter.text(key);
      return name && this.scope.resolvePath(toConfigText(name));
    };
    if (type === 'ostream') {
      const pattern = (path('filename') ?? '/dev/stdout').replaceAll('%', '%%');
      return { protocol: 'file', pattern, alias: undefined, maxSize: 0, rotations: 1 };
    }
    return {
      protocol: 'file',
      pattern: path('file_pattern') ?? this.scope.resolvePath(`${signal}-%N.jsonl`),
      alias: path('alias_pattern'),
      maxSize: exporter.number('file_size', 20 * 2 ** 20, 1, Number.MAX_SAFE_INTEGER),
      rotations: exporter.number('rotate_size', 3),
    };
  }

  private collector(exporter: Mapping, grpc: boolean, signal: Signal): CollectorConfig {
    let url = exporter.text('endpoint') ?? (grpc ? 'localhost:4317' : `http://localhost:4318/v1/${signal}`);
    if (grpc && exporter.flag('use_ssl_credentials')) url = `https://${url.replace(/^https?:\/\//, '')}`;
    else if (grpc && !url.includes('://')) url = `http://${url}`;
    if (!/^https?:/.test(url) || !URL.canParse(url)) throw exporter.error('endpoint', 'must be an http or https URL');
    const headers = Object.entries(exporter.pairs('http_headers')).map(([name, value]) => [name, `${value}`] as const);
    if (headers.some(([name, value]) => !isToken(name) || /[^ -~]/.test(value))) {
      throw exporter.error('http_headers', 'has a name or a value that cannot be sent');
    }
    if (!grpc) exporter.choice('json_bytes_mapping', ['hexid'], 'hexid');
    const format = grpc ? 'grpc' : exporter.choice('content_type', ['protobuf', 'binary', 'json'], 'protobuf');
    return {
      protocol: format === 'binary' ? 'protobuf' : format,
      url,
      headers: Object.fromEntries(headers),
      userAgent: exporter.text('user_agent'),
      timeout: exporter.number('timeout', 10, 0.001, 3600) * 1000,
      gzip: exporter.choice('compression', ['', 'none', 'gzip'], 'none') === 'gzip',
      tls: this.tls(exporter, grpc),
    };
  }

  private tls(exporter: Mapping, grpc: boolean): CollectorTls {
    const pem = (pathKey: string, textKey: string): string | undefined => {
      const [path, text] = [exporter.text(pathKey), exporter.text(textKey)];
      return path ? this.scope.readFile(toConfigText(path)).toString() : text || undefined;
    };
    const client = {
      key: pem('ssl_client_key_path', 'ssl_client_key_string'),
      cert: pem('ssl_client_cert_path', 'ssl_client_cert_string'),
    };
    if (grpc)
      return {
        ...client,
        ca: pem('ssl_credentials_cacert_path', 'ssl_credentials_cacert_as_string'),
        rejectUnauthorized: true,
      };
    return {
      ...client,
      ca: pem('ssl_ca_cert_path', 'ssl_ca_cert_string'),
      ciphers: [exporter.text('ssl_cipher_suite'), exporter.text('ssl_cipher')].filter(Boolean).join(':') || undefined,
      minVersion: `TLSv${exporter.choice('ssl_min_tls', ['1.2', '1.3'], '1.2')}`,
      maxVersion: `TLSv${exporter.choice('ssl_max_tls', ['1.2', '1.3'], '1.3')}`,
      rejectUnauthorized: !exporter.flag('ssl_insecure_skip_verify'),
    };
  }
}

/** `single` is a batch of one, since exporting without a queue would have no bound. */
function readBatch(processor: Mapping): BatchConfig {
  if (processor.choice('type', ['batch', 'single'], 'batch') === 'single') {
    return { maxQueueSize: 2048, maxExportBatchSize: 1, scheduledDelayMillis: 1 };
  }
  const maxQueueSize = Math.floor(processor.number('max_queue_size', 2048));
  return {
    maxQueueSize,
    maxExportBatchSize: Math.min(
      Math.floor(processor.number('max_export_batch_size', 512)),
      Math.ceil(maxQueueSize / 2),
    ),
    scheduledDelayMillis: processor.number('schedule_delay', 5000),
  };
}

function readReader(reader: Mapping): { interval: number; timeout: number } {
  const interval = reader.number('export_interval', 60_000);
  return { interval, timeout: Math.min(reader.number('export_timeout', 30_000), interval) };
}
