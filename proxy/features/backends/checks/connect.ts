import { isIP } from 'node:net';
import type { Args } from '../../../config/args.ts';
import type { Scope } from '../../../config/scope.ts';
import { parseInteger } from '../../../config/values.ts';
import { compileFormat, compileInteger } from '../../../expressions/compile.ts';
import type { Evaluate, Format } from '../../../expressions/sample.ts';
import { isQuic } from '../../../io/address.ts';
import { readHost } from './options.ts';
import type { CheckConnection, Probe } from './probe.ts';
import type { CheckResult } from './result.ts';
import { type CheckRule, describeStep, implicitStep } from './step.ts';

interface ConnectSpec {
  /** What the line leaves unsaid comes from the server's check options. */
  default?: boolean;
  port?: number | Evaluate<number>;
  host?: string;
  sendProxy?: boolean;
  viaSocks4?: boolean;
  ssl?: boolean;
  sni?: Format;
  /** The Host header of the request that follows. */
  hostHeader?: Format;
  alpn?: readonly string[];
  protocol?: 'h1' | 'h2' | 'fcgi' | 'none';
  linger?: boolean;
}

function serverName({ server, stream }: Probe, spec: ConnectSpec): string | undefined {
  const { sni, autoSni } = server.declared.check;
  if (spec.sni) return spec.sni(stream) || undefined;
  if (!spec.default) return undefined;
  const host = autoSni ? spec.hostHeader?.(stream).replace(/:\d*$/, '') : undefined;
  return sni ?? (host && !isIP(host) && !host.startsWith('[') ? host : undefined);
}

function planDialing(probe: Probe, spec: ConnectSpec): CheckConnection | null {
  const { server, target } = probe;
  const { check, tls, connection, address } = server.declared;
  const ownPort = typeof spec.port === 'function' ? spec.port(probe.stream) : spec.port;
  const host = spec.host ?? target.host ?? server.status.host;
  const port = ownPort || target.port || server.status.port;
  const path = address.kind === 'unix' ? address.path : null;
  const destination = host !== null ? (port > 0 && port < 65536 ? { host, port } : null) : path && { path };
  if (!destination) return null;
  // A check that goes to another address or port does not inherit the TLS and PROXY settings of the server's traffic.
  const isSamePlace = spec.default && check.host === null && check.port === 0;
  const inherits = isSamePlace && check.inherits;
  const ssl = spec.ssl || (spec.default && (check.ssl ?? (inherits && tls.enabled)));
  const sendsProxy = spec.sendProxy || (spec.default && check.sendProxy) || (inherits && tls.proxyVersion !== 0);
  const fallback = spec.default ? check : null;
  const protocol = spec.protocol ?? fallback?.protocol ?? (isSamePlace ? connection.protocol : null);
  // As in HAProxy, a QUIC server is checked over TCP as soon as anything about the check's connection is said.
  const isPlain =
    protocol === null && check.ssl === null && !sendsProxy && !spec.alpn && !check.alpn && !ownPort && !spec.host;
  const overQuic = isQuic(address) && inherits && isPlain && (probe.plan.checkType?.kind ?? 'http') === 'http';
  return {
    destination,
    socks4: spec.viaSocks4 || fallback?.viaSocks4 ? connection.socks4 : null,
    proxyVersion: sendsProxy ? tls.proxyVersion || 1 : 0,
    tls: ssl ? { sni: serverName(probe, spec), alpn: spec.alpn ?? fallback?.alpn ?? undefined } : null,
    protocol: overQuic ? 'h3' : protocol === 'none' ? null : protocol,
    linger: spec.linger ?? false,
  };
}

async function connect(probe: Probe, rule: CheckRule, spec: ConnectSpec): Promise<CheckResult> {
  const dialing = planDialing(probe, spec);
  if (!dialing) return { status: 'SOCKERR', info: 'No address or port to check' };
  const { status, info = '' } = await probe.connect(dialing);
  if (status.endsWith('OK')) return { status, info: probe.numbersSteps ? '(tcp-check)' : '' };
  const what = typeof spec.port === 'number' ? `connect port ${spec.port}` : 'connect';
  return { status, info: info + describeStep(probe, rule, what) };
}

/** The first step of a check that has no `connect` line. */
export function defaultConnect(linger = false, hostHeader?: Format): CheckRule {
  return implicitStep('connect', (probe, rule) => connect(probe, rule, { default: true, linger, hostHeader }));
}

export const CONNECT_USAGE =
  '[default] [port <expression>] [addr <ip>] [send-proxy] [via-socks4] [ssl] [sni <name>|sni-lf <format>] [alpn <list>] [proto <name>] [linger] [comment <text>]';

export function parseConnect(args: Args, scope: Scope): Omit<CheckRule, 'number'> {
  const spec: ConnectSpec = {};
  let comment: string | null = null;
  while (!args.done) {
    const word = args.oneOf([
      'default',
      'port',
      'addr',
      'send-proxy',
      'via-socks4',
      'ssl',
      'sni',
      'sni-lf',
      'alpn',
      'proto',
      'linger',
      'comment',
    ]);
    if (word === 'port') {
      const text = args.next('a port');
      spec.port = /^\d/.test(text) ? parseInteger(text, 1, 65535) : compileInteger(text, scope);
    } else if (word === 'addr') {
      const { host, port } = readHost(args);
      spec.host = host;
      if (port) spec.port = port;
    } else if (word === 'sni') {
      const name = args.next('a name');
      spec.sni = () => name;
    } else if (word === 'sni-lf') spec.sni = compileFormat(args.next('a format'), scope);
    else if (word === 'alpn') spec.alpn = args.next('a list of protocols').split(',');
    else if (word === 'proto') spec.protocol = args.oneOf(['h1', 'h2', 'fcgi', 'none']);
    else if (word === 'comment') comment = args.next('a text');
    else if (word === 'via-socks4') spec.viaSocks4 = true;
    else spec[word === 'send-proxy' ? 'sendProxy' : word] = true;
  }
  return {
    kind: 'connect',
    comment,
    hasPort: spec.port !== undefined,
    usesTls: spec.ssl,
    run: (probe, rule) => connect(probe, rule, spec),
  };
}
