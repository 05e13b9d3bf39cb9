import type { LogFact, LogLine } from '../../model/log-line.ts';
import type { Settings } from '../../settings/table/index.ts';

/** A format in the proxy's own syntax wins. */
export function httpLogLine({ logFormat, logLine, logEscapeJson, logEscapeNone }: Settings): LogLine | undefined {
  if (logFormat !== undefined || !logLine) return undefined;
  return { pieces: logLine, escaping: logEscapeNone ? 'none' : logEscapeJson ? 'json' : 'hex' };
}

/** A TCP port has no routes to take the name of its upstream from. */
export function tcpLogLine(
  { tcpLogFormat, tcpLogLine: line, tcpAccessLog }: Settings,
  upstream: string,
  transport = 'TCP',
): LogLine | undefined {
  if (tcpLogFormat !== undefined || !line || !tcpAccessLog) return undefined;
  const known: Partial<Record<LogFact, string>> = { routeUpstream: upstream, transport };
  const pieces = line.map((piece) =>
    typeof piece === 'object' && 'fact' in piece ? (known[piece.fact] ?? piece) : piece,
  );
  return { pieces, escaping: 'hex' };
}
