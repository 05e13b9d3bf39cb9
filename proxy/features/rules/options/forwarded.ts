import type { Args } from '../../../config/args.ts';
import type { Scope } from '../../../config/scope.ts';
import type { Stream } from '../../../core/stream.ts';
import { compileText } from '../../../expressions/compile.ts';
import type { Evaluate, Format } from '../../../expressions/sample.ts';
import { type Endpoint, IpAddress } from '../../../io/ip.ts';

const PARTS = ['host', 'by', 'by_port', 'for', 'for_port'] as const;
const OPTIONS = ['proto', ...PARTS, ...PARTS.map((part) => `${part}-expr` as const)] as const;

const quote = (text: string): string => `"${text.replace(/["\\]/g, '\\$&')}"`;
/** RFC 7239 lets a name stand for an address or a port, if it begins with an underscore. */
const obfuscated = (text: string): string => text.replace(/[^\w.-]/g, '_').replace(/^_?/, '_');

function node(name: string, address: string | undefined, port: string | undefined): string {
  const ip = address === undefined ? undefined : IpAddress.parse(address);
  const host = ip ? (ip.family === 6 ? `[${ip.text}]` : ip.text) : address ? obfuscated(address) : 'unknown';
  if (port) return `${name}="${host}:${/^\d{1,5}$/.test(port) ? port : obfuscated(port)}"`;
  return ip?.family === 6 ? `${name}="${host}"` : `${name}=${host}`;
}

/** Reads the arguments of `option forwarded`, and gives the header's value. */
export function compileForwarded(args: Args, scope: Scope): Format {
  const address = (end: (stream: Stream) => Endpoint) => (stream: Stream) => end(stream).ip?.text;
  const port = (end: (stream: Stream) => Endpoint) => (stream: Stream) =>
    end(stream).ip ? String(end(stream).port) : undefined;
  const usual: Record<(typeof PARTS)[number] | 'proto', Evaluate<string>> = {
    proto: ({ session }) => (session.tls ? 'https' : 'http'),
    host: ({ request }) => request!.headers.get('host'),
    by: address(({ destination }) => destination),
    by_port: port(({ destination }) => destination),
    for: address(({ source }) => source),
    for_port: port(({ source }) => source),
  };
  const chosen: Partial<typeof usual> = args.done ? { proto: usual.proto, for: usual.for } : {};
  scope.phase = 'requestReady';
  while (!args.done) {
    const option = args.oneOf(OPTIONS);
    const part = option.replace('-expr', '') as keyof typeof usual;
    chosen[part] = part === option ? usual[part] : compileText(args.next('an expression'), scope);
  }
  for (const part of ['by', 'for'] as const)
    if (chosen[`${part}_port`] && !chosen[part]) scope.warn(`'${part}_port' is ignored without '${part}'`);

  return (stream) => {
    const pairs: string[] = [];
    if (chosen.proto) pairs.push(`proto=${chosen.proto(stream)}`);
    if (chosen.host) pairs.push(`host=${quote(chosen.host(stream) ?? '')}`);
    if (chosen.by) pairs.push(node('by', chosen.by(stream), chosen.by_port?.(stream)));
    if (chosen.for) pairs.push(node('for', chosen.for(stream), chosen.for_port?.(stream)));
    return pairs.join(';');
  };
}
