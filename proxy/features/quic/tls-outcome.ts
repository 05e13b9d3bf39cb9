// What a QUIC handshake came to, in the terms of the TLS feature, whose fetches and logs then work as over TCP.
import { type HandshakeOutcome, native, type TrustStore } from '../../io/quic/native.ts';
import { Certificate } from '../../protocols/x509/certificate.ts';
import { buildChain, type ChainFault, type Trust } from '../../protocols/x509/chain-faults.ts';
import { pemToDer } from '../../protocols/x509/pem.ts';
import { EXTENSION } from '../tls/client-hello.ts';
import type { TlsOptions } from '../tls/options.ts';
import type { TlsSession } from '../tls/session.ts';
import { CIPHERS, ciphersOf } from './tls-settings.ts';

/** Its type, length, version and random, and the empty session id that QUIC demands. */
const CIPHER_AT = 4 + 2 + 32 + 1;
const EXTENSIONS_AT = CIPHER_AT + 2 + 1 + 2;

function lastMessage(messages: Buffer): Buffer {
  const size = 4 + messages.readUIntBE(1, 3);
  return size < messages.length ? lastMessage(messages.subarray(size)) : messages;
}

function extensionOf(hello: Buffer, type: number): Buffer | undefined {
  for (let at = EXTENSIONS_AT; at + 4 <= hello.length; at += 4 + hello.readUInt16BE(at + 2)) {
    if (hello.readUInt16BE(at) === type) return hello.subarray(at + 4);
  }
  return undefined;
}

/** False if the options do not allow the cipher. */
export function recordOutcome(tls: TlsSession, { alpn, serverHellos }: HandshakeOutcome, options: TlsOptions): boolean {
  const hello = lastMessage(serverHellos);
  const cipher = hello.readUInt16BE(CIPHER_AT);
  tls.alpn = alpn;
  tls.protocol = 'TLSv1.3';
  tls.cipher = [...CIPHERS].find(([, id]) => id === cipher)?.[0] ?? '';
  tls.resumed = extensionOf(hello, EXTENSION.preSharedKey) !== undefined;
  tls.quicGroup = extensionOf(hello, EXTENSION.keyShare)?.readUInt16BE(0);
  return ciphersOf(options).includes(cipher);
}

/** False if a certificate cannot be read. */
export function recordChain(tls: TlsSession, { chain }: HandshakeOutcome, trust: Trust | undefined): boolean {
  try {
    const [leaf, ...sent] = chain.map((der) => new Certificate(der));
    tls.assumeChain(leaf ? buildChain(leaf, sent, trust?.authorities ?? []) : []);
    return true;
  } catch {
    return false;
  }
}

const stores = new WeakMap<Trust, TrustStore>();

/** A resumed session brings its chain along, so that is checked again, against today's CAs and CRLs. */
export function faultsOf({ chain }: HandshakeOutcome, trust: Trust, peer: 'client' | 'server'): ChainFault[] {
  let store = stores.get(trust);
  if (!store) {
    const authorities = trust.authorities.map(({ der }) => der);
    stores.set(
      trust,
      (store = new (native().TrustStore)(
        authorities,
        trust.revocations.map(({ pem }) => pemToDer(pem)),
      )),
    );
  }
  return store.faults(chain, peer === 'server');
}
