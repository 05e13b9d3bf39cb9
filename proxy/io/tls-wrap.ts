// The one place that names the internals of Node's TLS: the native object behind a TLSSocket, and that behind a
// SecureContext. The public API cannot take an OCSP response, a cached session or several ticket keys per connection.
import { randomBytes } from 'node:crypto';
import type { CipherNameAndProtocol, SecureContext } from 'node:tls';
import type { StreamHandle } from './handles.ts';

export interface PeerCertificate {
  raw?: Buffer;
  issuerCertificate?: PeerCertificate;
}

export interface TlsWrap extends StreamHandle {
  onhandshakedone: () => void;
  onerror: (error: Error) => void;
  onnewsession: (id: Buffer, session: Buffer) => void;
  onkeylog?: (line: Buffer) => void;
  start(): void;
  receive(data: Buffer): void;
  destroySSL(): void;
  onclienthello: () => void;
  endParser?(): void;
  clientHelloDone?(): void;
  newSessionDone(): void;
  enableSessionCallbacks(): void;
  enableKeylogCallback(): void;
  loadSession(session: Uint8Array): void;
  setSession(session: Uint8Array): void;
  setServername(name: string): void;
  setVerifyMode(request: boolean, require: boolean): void;
  setALPNProtocols(list: Buffer): void;
  setOCSPResponse(response: Buffer): void;
  setMaxSendFragment(size: number): void;
  verifyError(): NodeJS.ErrnoException | null;
  isSessionReused(): boolean;
  getALPNNegotiatedProtocol(): string | false;
  getProtocol(): string;
  getCipher(): CipherNameAndProtocol | undefined;
  getSession(): Buffer | undefined;
  getFinished(): Buffer | undefined;
  getPeerFinished(): Buffer | undefined;
  getPeerCertificate(withChain: boolean): PeerCertificate | undefined;
}

/** Tells `listener` of each secret of the handshake, beside those who already listen. Values are in hexadecimal. */
export function onSecret(wrap: TlsWrap, listener: (label: string, secret: string, clientRandom: string) => void): void {
  const earlier = wrap.onkeylog;
  wrap.onkeylog = (line) => {
    earlier?.(line);
    const [label = '', clientRandom = '', secret = ''] = line.toString('latin1').trim().split(' ');
    listener(label, secret, clientRandom);
  };
  wrap.enableKeylogCallback();
}

type TicketAnswer = [outcome: number, hmacKey: Uint8Array, aesKey: Uint8Array, name?: Uint8Array, iv?: Uint8Array];

interface NativeContext {
  onticketkeycallback(name: Buffer, iv: Buffer, sealing: boolean): TicketAnswer;
  enableTicketKeyCallback(): void;
}

const UNKNOWN_KEY: TicketAnswer = [0, Buffer.alloc(16), Buffer.alloc(16)];
const SEALED = 1;
const OPENED_AND_RENEWED = 2;

/** A key is a name of 16 bytes, then an AES key and an HMAC key of equal size. The second of `keys` seals. */
export function useTicketKeys(context: SecureContext, keys: () => readonly Uint8Array[]): void {
  const native = context.context as NativeContext;
  native.onticketkeycallback = (name, _iv, sealing) => {
    const key = sealing ? keys()[1] : keys().find((one) => name.compare(one, 0, 16) === 0);
    if (!key) return UNKNOWN_KEY;
    const [hmacKey, aesKey] = [key.subarray(8 + key.length / 2), key.subarray(16, 32)];
    return sealing
      ? [SEALED, hmacKey, aesKey, key.subarray(0, 16), randomBytes(16)]
      : [OPENED_AND_RENEWED, hmacKey, aesKey];
  };
  native.enableTicketKeyCallback();
}
