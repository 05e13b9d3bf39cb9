import type { SecureContext } from 'node:tls';
import type { NativeRequest } from '../handles.ts';
import { bindings } from '../bindings.ts';
import { onSecret, type TlsWrap } from '../tls-wrap.ts';
import type { FinishedHandshake } from './calls.ts';

const HEAD = 5;
const NOTHING = Buffer.alloc(0);

export const canHandshakeInLoop = Boolean(bindings?.wrap && bindings.JSStream);

/**
 * The server's side of a TLS 1.3 handshake, by Node's OpenSSL on bytes that we carry. OpenSSL gets no record beyond the
 * client's Finished, and all that it writes in answer to that one is kept. So both sequence numbers are known at the end.
 */
export class RecordHandshake {
  readonly wrap: TlsWrap;
  private readonly stream = new bindings!.JSStream!();
  private readonly send: (bytes: Buffer) => void;
  private readonly secrets = new Map<string, string>();
  private readonly tickets: Buffer[] = [];
  private unfinishedWrite: NativeRequest | null = null;
  /** The start of the next record's head, and what is missing of the current record. */
  private head: number[] = [];
  private missing = 0;
  private state: 'running' | 'done' | 'abandoned' = 'running';

  constructor(context: SecureContext, send: (bytes: Buffer) => void) {
    const { stream } = this;
    this.send = send;
    stream.isClosing = () => false;
    stream.onreadstart = stream.onreadstop = () => 0;
    stream.onwrite = (request, chunks) => this.onWrite(request, chunks);
    const wrap = (this.wrap = bindings!.wrap!(stream, context.context, true, false));
    wrap.onhandshakedone = () => {
      if (this.state === 'running') this.state = 'done';
    };
    onSecret(wrap, (label, secret) => this.secrets.set(label, secret));
  }

  /** Gives what the records need once the handshake is done. */
  receive(bytes: Buffer): Omit<FinishedHandshake, 'mostContent'> | null {
    let at = 0;
    while (at < bytes.length && this.state === 'running') {
      const end = this.endOfRecord(bytes, at);
      this.wrap.receive(bytes.subarray(at, end));
      at = end;
      this.finishWrites();
    }
    if (this.state !== 'done') return null;
    const [peersSecret, ownSecret] = [this.secret('CLIENT_TRAFFIC_SECRET_0'), this.secret('SERVER_TRAFFIC_SECRET_0')];
    this.secrets.clear();
    return {
      suite: this.wrap.getCipher()?.name ?? '',
      peersSecret,
      ownSecret,
      tickets: Buffer.concat(this.tickets.splice(0)),
      received: at === bytes.length ? NOTHING : Buffer.from(bytes.subarray(at)),
    };
  }

  /** OpenSSL's object is freed later, because this may be called from inside it. */
  close(): void {
    this.state = 'abandoned';
    setImmediate(() => this.wrap.destroySSL());
  }

  private secret(label: string): Buffer {
    const secret = this.secrets.get(label);
    if (!secret) throw new Error(`a TLS handshake has ended without ${label}`);
    return Buffer.from(secret, 'hex');
  }

  /** Or the end of `bytes`, if the record goes on beyond. */
  private endOfRecord(bytes: Buffer, at: number): number {
    while (this.missing === 0 && at < bytes.length) {
      if (this.head.push(bytes[at++]!) < HEAD) continue;
      this.missing = (this.head[3]! << 8) | this.head[4]!;
      this.head = [];
    }
    const taken = Math.min(this.missing, bytes.length - at);
    this.missing -= taken;
    return at + taken;
  }

  private onWrite(request: NativeRequest, chunks: Buffer[]): number {
    this.unfinishedWrite = request;
    // Newer Nodes answer a hello in a later turn, and so outside `receive`.
    process.nextTick(() => this.finishWrites());
    if (this.state === 'done') this.tickets.push(...chunks);
    else if (this.state === 'running') this.send(chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks));
    return 0;
  }

  private finishWrites(): void {
    for (let request = this.unfinishedWrite; request; request = this.unfinishedWrite) {
      this.unfinishedWrite = null;
      this.stream.finishWrite(request, 0);
    }
  }
}
