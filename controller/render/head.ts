import type { HttpListener } from '../model/listeners.ts';
import { safeName } from '../model/names.ts';
import type { LogTarget, ProxySettings } from '../model/proxy.ts';
import type { PlanOptions } from '../plan.ts';
import { HEADROOM, commonRules } from './backend.ts';
import type { Frontends } from './frontends.ts';
import { logLineRules } from './log-line.ts';
import type { Contribution } from './output.ts';
import { routeMetricLines } from './route-metrics.ts';
import { CAPTURE_LENGTH } from './rules/actions.ts';
import { bindLines, socketAddress, words } from './servers.ts';
import { type AssembledFiles, TableFiles } from './table-files.ts';
import { TEMPLATES } from './templates.ts';
import { renderTracing } from './tracing.ts';

const LOG_FORMAT =
  '%ci:%cp [%tr] %ft %b/%s %TR/%Tw/%Tc/%Tr/%Ta %ST %B %ts %rc %{+Q}r %{+Q,+E}[var(txn.host)] %{+Q,+E}[var(txn.id)]';

export interface Head {
  text: string;
  assembled: AssembledFiles;
}

/** The start of the config: global, defaults and the frontends, with the maps and lists that they name. */
export function renderHead(
  proxy: ProxySettings,
  listeners: readonly HttpListener[],
  options: PlanOptions,
  output: Contribution,
  kept: Frontends,
): Head {
  const assembled: AssembledFiles = new Map();
  const captures = [...output.whole.features.entries.keys()].filter((feature) => feature.startsWith('capture'));
  const raised = [...output.whole.features.entries.keys()].map((feature) => Number(feature.split('headSize:')[1] ?? 0));
  const filesOf = ({ hostTable }: HttpListener) => new TableFiles(output.whole.table(hostTable), output, assembled);
  const logLine = options.engine === 'fairlead' ? proxy.logLine : undefined;
  const commons = {
    proxy,
    options,
    extended: options.engine === 'fairlead',
    logLine: logLine ? logLineRules(logLine, logLine.captures && captures.length > 0 ? ' %hr' : '') : [],
    logFormat: proxy.logs.format ?? (captures.length > 0 ? `${LOG_FORMAT} %hr` : LOG_FORMAT),
    captureLengths: captures.map(() => CAPTURE_LENGTH),
    tracing: proxy.tracing && renderTracing(proxy.tracing, output),
  };
  const frame = TEMPLATES.head({
    ...commons,
    headSize: Math.max(proxy.headers.size, ...raised) + HEADROOM,
    dhFile: proxy.tls.dhParameters && output.file('keys', 'pem', proxy.tls.dhParameters, proxy.owner),
    maxReuse: proxy.backendMaxRequests && proxy.backendMaxRequests - 1,
    logTargets: proxy.logs.targets.map((target) => logTarget(target, logLine !== undefined)),
    routeMetrics: options.engine === 'fairlead' ? routeMetricLines(proxy, listeners.map(filesOf)) : [],
    peers: peersView(proxy, options),
    commonRules: commonRules(proxy, options, output),
    statsBinds: bindLines({ port: options.statsPort }, options, undefined),
  });
  const frontends = kept.render(listeners, commons);
  for (const frontend of frontends) for (const [path, file] of frontend.assembled) assembled.set(path, file);
  const place = frame.indexOf('\nfrontend stats ') + 1;
  const text = frame.slice(0, place) + frontends.map((frontend) => frontend.text).join('') + frame.slice(place);
  return { text, assembled };
}

/** `whole`: the lines may be JSON, which is of no use once it is cut. */
function logTarget({ address, port, length, format, facility, level, minLevel }: LogTarget, whole: boolean): string {
  const stream = address === 'stdout' || address === 'stderr';
  return words(
    port && !stream ? `${address}:${port}` : address,
    `len ${length ?? (whole && stream ? 65_535 : 4096)}`,
    format && `format ${format}`,
    facility,
    level,
    level && minLevel,
  );
}

function peersView({ peers }: ProxySettings, options: PlanOptions) {
  if (!options.peers) return undefined;
  const { port, localName } = options.peers;
  const everywhere = peers.some(({ address }) => address.includes(':')) ? '::' : '0.0.0.0';
  return [
    { name: localName, address: socketAddress(options.bindAddress ?? everywhere, port) },
    ...peers.map(({ name, address }) => ({ name: safeName(name), address: socketAddress(address, port) })),
  ];
}
