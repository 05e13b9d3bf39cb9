import { randomInt } from 'node:crypto';
import { connect } from 'node:net';
import { decodeResponse, type DnsResponse, encodeQuery, type RecordType } from '../../protocols/dns.ts';
import type { NameserverConfig, ResolversConfig } from './section.ts';
import { QuerySocket } from './udp-socket.ts';

export const COUNTERS = [
  ...(['sent', 'snd_error', 'valid', 'update', 'cname', 'cname_error', 'any_err', 'nx', 'timeout', 'refused'] as const),
  ...(['other', 'invalid', 'too_big', 'truncated', 'outdated'] as const),
];
export type Counters = Record<(typeof COUNTERS)[number], number>;

export interface Question {
  name: string;
  type: RecordType;
}

/** Keeps free ids easy to find, and memory bounded. */
const MAX_PENDING = 10_000;

/** Sends queries to one name server, and matches its answers to them. */
export class Nameserver {
  readonly config: NameserverConfig;
  readonly counters: Counters;
  private readonly section: ResolversConfig;
  private readonly pending = new Map<number, (response: DnsResponse) => boolean>();
  private socket: QuerySocket | null = null;

  constructor(config: NameserverConfig, section: ResolversConfig, counters?: Counters) {
    this.config = config;
    this.section = section;
    this.counters = counters ?? (Object.fromEntries(COUNTERS.map((name) => [name, 0])) as Counters);
  }

  /** Null if no answer comes within `timeout retry`. An answer that is too large for UDP is fetched again over TCP. */
  async ask(question: Question): Promise<DnsResponse | null> {
    const response = await this.exchange(question, this.config.tcp);
    if (!response?.truncated || this.config.tcp) return response;
    this.counters.truncated++;
    return (await this.exchange(question, true)) ?? response;
  }

  private exchange({ name, type }: Question, tcp: boolean): Promise<DnsResponse | null> {
    if (this.pending.size >= MAX_PENDING) return Promise.resolve(null);
    let id = randomInt(65536);
    while (this.pending.has(id)) id = randomInt(65536);
    const query = encodeQuery(id, name, type, this.section.payloadSize);
    this.counters.sent++;
    return new Promise((resolve) => {
      const hangUp = tcp ? this.sendOverTcp(query) : this.sendOverUdp(query);
      const finish = (response: DnsResponse | null): true => {
        clearTimeout(timer);
        hangUp(response !== null);
        this.pending.delete(id);
        resolve(response);
        return true;
      };
      const timer = setTimeout(() => finish(null), this.section.timeouts.retry).unref();
      this.pending.set(
        id,
        (response) => response.question.name === name && response.question.type === type && finish(response),
      );
    });
  }

  private receive(bytes: Buffer): void {
    const response = decodeResponse(bytes);
    const accept = response && this.pending.get(response.id);
    if (response && !accept) this.counters.outdated++;
    else if (!response || !accept?.(response)) this.counters.invalid++;
  }

  private sendOverUdp(query: Buffer): (answered: boolean) => void {
    if (!this.socket?.takesMore) {
      this.socket = new QuerySocket(this.config.host, this.config.port, (bytes) =>
        bytes.length > this.section.payloadSize ? this.counters.too_big++ : this.receive(bytes),
      );
    }
    const { socket } = this;
    socket.send(query, () => this.counters.snd_error++);
    return (answered) => socket.finish(answered);
  }

  private sendOverTcp(query: Buffer): () => void {
    let received = Buffer.alloc(0);
    const socket = connect(this.config).unref();
    socket.on('error', () => this.counters.snd_error++);
    socket.on('data', (bytes: Buffer) => {
      received = Buffer.concat([received, bytes]);
      if (received.length < 2 || received.length < 2 + received.readUInt16BE(0)) return;
      socket.destroy();
      this.receive(received.subarray(2, 2 + received.readUInt16BE(0)));
    });
    socket.write(Buffer.concat([Buffer.of(query.length >> 8, query.length & 255), query]));
    return () => socket.destroy();
  }
}
