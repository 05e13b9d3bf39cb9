import type { ProxyKeyword } from '../../config/keywords.ts';
import { declareFilter, type Filter, type StreamEvent } from '../../core/filter.ts';
import type { Stream } from '../../core/stream.ts';
import type { BodySink } from '../../protocols/http/message.ts';

const DUMP_WIDTH = 16;

interface TraceOptions {
  name: string;
  quiet: boolean;
  hexdump: boolean;
  /** The size of the next piece, given how much is left. */
  cut(left: number): number;
}

function dump(bytes: Buffer): string {
  let text = '';
  for (let at = 0; at < bytes.length; at += DUMP_WIDTH) {
    const row = bytes.subarray(at, at + DUMP_WIDTH);
    const hex = row
      .toString('hex')
      .replace(/../g, '$& ')
      .padEnd(DUMP_WIDTH * 3);
    text += `\n\t${at.toString(16).padStart(6, '0')}: ${hex}|${row.toString('latin1').replace(/[^ -~]/g, '.')}|`;
  }
  return text;
}

class Trace implements Filter {
  private readonly options: TraceOptions;

  constructor(options: TraceOptions) {
    this.options = options;
  }

  onEvent(stream: Stream, event: StreamEvent): void {
    this.print(stream, event);
  }

  requestBody(stream: Stream, next: BodySink): BodySink | null {
    this.print(stream, `request ${stream.request ? `${stream.request.method} ${stream.request.target}` : 'begins'}`);
    return stream.request?.length === 0 ? null : this.watch(stream, 'request', next);
  }

  responseBody(stream: Stream, next: BodySink): BodySink {
    this.print(stream, `response ${stream.response?.status ?? 'begins'}`);
    return this.watch(stream, 'response', next);
  }

  private watch(stream: Stream, direction: string, next: BodySink): BodySink {
    return {
      data: (buffer, start, end) => {
        for (let from = start, to; from < end; from = to) {
          to = from + this.options.cut(end - from);
          this.print(
            stream,
            `${direction} data ${to - from}${this.options.hexdump ? dump(buffer.subarray(from, to)) : ''}`,
          );
          next.data(buffer, from, to);
        }
      },
      end: (trailers) => {
        this.print(stream, `${direction} ends`);
        next.end(trailers);
      },
    };
  }

  private print({ id }: Stream, text: string): void {
    if (!this.options.quiet) process.stderr.write(`[${this.options.name}] stream ${id}: ${text}\n`, 'latin1');
  }
}

export const TRACE_FILTER: ProxyKeyword = {
  name: 'filter trace',
  args: '[name <name>] [quiet] [hexdump] [random-forwarding] [max-fwd <bytes>]',
  where: 'fb',
  doc: 'For debugging: prints what happens to each stream on stderr, and can pass bodies on in small or random pieces.',
  parse(proxy, args) {
    let [random, most] = [false, Infinity];
    const cut = (left: number): number => Math.min(most, random ? 1 + Math.floor(Math.random() * left) : left);
    const options: TraceOptions = { name: 'TRACE', quiet: false, hexdump: false, cut };
    while (!args.done) {
      const option = args.oneOf(['name', 'quiet', 'hexdump', 'random-forwarding', 'random-parsing', 'max-fwd']);
      if (option === 'name') options.name = args.next('a name');
      else if (option === 'max-fwd') most = args.integer() || Infinity;
      else if (option === 'quiet' || option === 'hexdump') options[option] = true;
      else random = true;
    }
    const trace = new Trace(options);
    declareFilter(proxy, () => trace, 'trace');
  },
};
