import { onSecret, type PeerCertificate, type TlsWrap } from '../../io/tls-wrap.ts';
import { Certificate } from '../../protocols/x509/certificate.ts';
import type { ChainFault, Trust } from '../../protocols/x509/chain-faults.ts';
import { Der, TAG } from '../../protocols/x509/der.ts';
import { VERIFY, verifyCode } from '../../protocols/x509/verify-codes.ts';
import type { ClientHello } from './client-hello.ts';
import type { Outcome } from './tls-handshake.ts';

declare module '../../io/transport.ts' {
  interface TlsDetails extends TlsSession {}
}

export interface ConnectionError {
  code: number;
  message: string;
}

/** The numbers and texts of `fc_err` and `bc_err`. */
export const FAILURES = {
  closed: { code: 24, message: 'Connection closed during SSL handshake' },
  broken: { code: 25, message: 'Connection error during SSL handshake' },
  clientChain: { code: 30, message: 'SSL client CA chain cannot be verified' },
  clientCertificate: { code: 31, message: 'SSL client certificate not trusted' },
  verifyHost: { code: 32, message: 'Server presented an SSL certificate different from the configured one' },
  serverName: { code: 33, message: 'Server presented an SSL certificate different from the expected one' },
  handshake: { code: 34, message: 'SSL handshake failure' },
  fatal: { code: 43, message: 'SSL fatal error' },
} satisfies Record<string, ConnectionError>;

export const VERIFY_FAILED = 'error:0A000086:SSL routines::certificate verify failed';
const SESSION_GROUP = TAG.field + 19;
const NONE: readonly never[] = [];

/** What a handshake, towards a client or a server, came to. It can still be read after the connection has closed. */
export class TlsSession {
  /** Empty if none was agreed. */
  alpn = '';
  protocol = '';
  cipher = '';
  resumed = false;
  /** Set while requests come as early data, which only QUIC takes. It resolves when the handshake is done. */
  handshakeDone: Promise<void> | null = null;
  quicGroup: number | undefined = undefined;
  serverName: string | undefined = undefined;
  /** The certificate that we presented. */
  own: Certificate | undefined = undefined;
  /** As `show ssl cert` lists it; empty for a generated one. */
  ownName = '';
  /** The last of OpenSSL's objections to the peer's certificate, or 0. */
  verifyResult = 0;
  faults: readonly ChainFault[] = NONE;
  /** What a client's certificate was checked against. */
  trust: Trust | undefined = undefined;
  failure: ConnectionError | undefined = undefined;
  /** As `openssl errstr` prints it. */
  libraryError: string | undefined = undefined;
  /** Kept only with `tune.ssl.capture-buffer-size`. */
  hello: ClientHello | undefined = undefined;
  clientRandom: string | undefined = undefined;
  /** By their labels, with `tune.ssl.keylog`. */
  secrets: Map<string, string> | undefined = undefined;
  private source: { wrap: TlsWrap; transport: { closed: boolean } } | undefined = undefined;
  private knownChain: readonly Certificate[] | undefined = undefined;

  /** Notes the outcome. It is false if the handshake failed. */
  record({ wrap, transport }: { wrap: TlsWrap; transport: { closed: boolean } }, outcome: Outcome): boolean {
    if (!transport.closed) {
      this.source = { wrap, transport };
      this.protocol = wrap.getProtocol();
      this.cipher = wrap.getCipher()?.name ?? '';
      this.resumed = wrap.isSessionReused();
      this.alpn = wrap.getALPNNegotiatedProtocol() || '';
    }
    if (typeof outcome === 'string') this.failure = FAILURES[outcome];
    else if (outcome) this.refuse(FAILURES.handshake, describeError(outcome));
    return outcome === null;
  }

  refuse(failure: ConnectionError, libraryError: string | undefined): false {
    this.failure = failure;
    this.libraryError = libraryError;
    return false;
  }

  readVerifyResult(): number {
    const error = this.wrap?.verifyError();
    return (this.verifyResult = error === null ? 0 : (verifyCode(error?.code ?? '') ?? VERIFY.UNSPECIFIED));
  }

  /** The peer's certificate, then its issuers: those that it sent, and those that we trust. */
  get chain(): readonly Certificate[] {
    if (this.knownChain) return this.knownChain;
    const links = new Set<PeerCertificate>();
    for (let link = this.wrap?.getPeerCertificate(true); link && !links.has(link); link = link.issuerCertificate) {
      links.add(link);
    }
    return (this.knownChain = [...links].flatMap(({ raw }) => (raw ? new Certificate(raw) : [])));
  }

  get peer(): Certificate | undefined {
    return this.chain[0];
  }

  /** Spares asking OpenSSL, where the chain is known or there can be none. */
  assumeChain(chain: readonly Certificate[] = NONE): void {
    this.knownChain = chain;
  }

  /** A field of OpenSSL's session record. */
  sessionField(name: 'id' | 'key'): Buffer | undefined {
    const session = this.wrap?.getSession();
    const field = session && new Der(session).child(name === 'id' ? 3 : 4).body;
    return field?.length ? field : undefined;
  }

  /** The group of the key exchange, by IANA's number. Node tells it only to clients, but the session has it. */
  get group(): number | undefined {
    if (this.quicGroup !== undefined) return this.quicGroup;
    const session = this.wrap?.getSession();
    const bytes = session && new Der(session).find(SESSION_GROUP)?.child(0).magnitude();
    return bytes?.length ? bytes.readUIntBE(0, bytes.length) : undefined;
  }

  /** RFC 5929's tls-unique: the first Finished message of the handshake. */
  uniqueId(weAreServer: boolean): Buffer | undefined {
    return this.resumed === weAreServer ? this.wrap?.getFinished() : this.wrap?.getPeerFinished();
  }

  logSecrets(wrap: TlsWrap): void {
    const secrets = (this.secrets = new Map<string, string>());
    onSecret(wrap, (label, secret, random) => {
      this.clientRandom = Buffer.from(random, 'hex').toString('latin1');
      secrets.set(label, secret);
    });
  }

  forgetSecrets(): void {
    this.secrets?.clear();
    this.secrets = undefined;
  }

  /** The native object crashes the process if it is used after its connection has closed. */
  private get wrap(): TlsWrap | undefined {
    return this.source?.transport.closed ? undefined : this.source?.wrap;
  }
}

export function describeError(error: Error): string | undefined {
  const [, code, library, reason] = /error:([\dA-F]{8}):([^:]*):[^:]*:([^:\n]*)/.exec(error.message) ?? [];
  return code && `error:${code}:${library}::${reason}`;
}
