import type { Config } from '../../../config/config.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { formatEndpoint, formatMoment } from '../../../core/commands/text.ts';
import { topic, type Workers } from '../../../core/process/channel.ts';
import type { Stream } from '../../../core/stream.ts';
import { hexByte } from '../../../io/latin1.ts';
import { Rate } from '../../../io/rate.ts';
import type { Direction } from '../../../protocols/http/message.ts';

interface InvalidMessage {
  at: number;
  side: Direction;
  frontend: string;
  backend: string | null;
  server: { name: string; id: number } | null;
  source: string;
  text: string;
  offset: number;
  reason: string;
}

const INVALID_MESSAGE = topic<InvalidMessage>('inspect.invalid-message');
const MAX_CAPTURE = 16 * 1024;
const MAX_REPORTS_A_SECOND = 100;
const LINE_WIDTH = 70;
const ESCAPES: Record<string, string> = { '\t': '\\t', '\n': '\\n', '\r': '\\r', '\x1b': '\\e', '\\': '\\\\' };

const reports = new Rate();

/** In a worker. A flood of bad requests must not become a flood of messages to the master. */
export function reportInvalid(stream: Stream, side: Direction, bytes: Buffer, offset: number, reason: string): void {
  if (!reports.allows(MAX_REPORTS_A_SECOND)) return;
  reports.count();
  const { frontend, backend, server } = stream;
  stream.runtime.master.send(INVALID_MESSAGE, {
    at: Date.now(),
    side,
    frontend: frontend.name,
    backend: stream.hasBackend ? backend.name : null,
    server: server && { name: server.name, id: server.id },
    source: formatEndpoint(stream.source),
    text: bytes.toString('latin1', 0, MAX_CAPTURE),
    offset,
    reason,
  });
}

/** In the master: the last invalid request of each frontend, and the last invalid response of each backend. */
export class InvalidMessages {
  total = 0;
  readonly latest: Record<Direction, Map<string, InvalidMessage & { event: number }>> = {
    request: new Map(),
    response: new Map(),
  };

  constructor(workers: Workers) {
    workers.on(INVALID_MESSAGE, (message) => {
      const owner = message.side === 'request' ? message.frontend : (message.backend ?? '');
      this.latest[message.side].set(owner, { ...message, event: this.total++ });
    });
  }

  forget(proxy: string): void {
    this.latest.request.delete(proxy);
    this.latest.response.delete(proxy);
  }
}

/** Each line starts with its offset, and a plus sign if it continues the one before. */
function dump(text: string): string {
  let output = '';
  for (let at = 0; at < text.length;) {
    output += `  ${String(at).padStart(5, '0')}${at > 0 && text[at - 1] !== '\n' ? '+' : ' '} `;
    let line = '';
    while (at < text.length) {
      const char = text[at]!;
      const shown = ESCAPES[char] ?? (char >= ' ' && char <= '~' ? char : `\\x${hexByte(char.charCodeAt(0))}`);
      if (line.length + shown.length > LINE_WIDTH) break;
      line += shown;
      if (text[at++] === '\n') break;
    }
    output += `${line}\n`;
  }
  return output;
}

function describe(message: InvalidMessage & { event: number }, config: Config): string {
  const named = (kind: 'frontend' | 'backend', name: string | null): string => {
    const proxy = config[`${kind}s`].get(name ?? '');
    return `${kind} ${name ?? '<NONE>'} (#${proxy ? config.idOf(proxy) : -1})`;
  };
  const { side, server, text } = message;
  const ends = [named('frontend', message.frontend), named('backend', message.backend)];
  const [owner, other] = side === 'request' ? ends : ends.reverse();
  return ` \n[${formatMoment(message.at)}] ${owner}: invalid ${side}
  ${other}, server ${server?.name ?? '<NONE>'} (#${server?.id ?? -1}), event #${message.event}, src ${message.source}
  len ${text.length}, error at position ${message.offset}
  ${message.reason} :
  \n${dump(text)}`;
}

export const SHOW_ERRORS: RuntimeCommand = {
  name: 'show errors',
  args: '[<proxy>|<id>] [request|response]',
  doc: 'Shows the last message of each proxy that could not be read, and why.',
  level: 'operator',
  async run(args, { master }) {
    await master.stats.collect();
    const { config, stats } = master;
    const wanted = args.optional() ?? '-1';
    const only = args.optional();
    if (!/^-?\d+$/.test(wanted) && !config.frontends.has(wanted) && !config.backends.has(wanted)) {
      throw new ConfigError('No such proxy.');
    }
    let output = `Total events captured on [${formatMoment(Date.now())}] : ${stats.invalid.total}\n`;
    for (const proxy of config.proxies) {
      if (!['-1', proxy.name, String(config.idOf(proxy))].includes(wanted)) continue;
      for (const side of ['request', 'response'] as const) {
        const message = stats.invalid.latest[side].get(proxy.name);
        const owns = side === 'request' ? proxy.isFrontend : proxy.isBackend;
        if (message && owns && side === (only ?? side)) output += describe(message, config);
      }
    }
    return output;
  },
};
