import type { Socket } from 'node:net';
import { checkServerIdentity, type ConnectionOptions, createServer, type TLSSocket } from 'node:tls';
import { Certificate } from '../../protocols/x509/certificate.ts';
import { contextFor, contextOptions } from './contexts.ts';
import { hasAltName } from './server-names.ts';
import { FAILURES } from './session.ts';
import type { BindTls, ServerTls, TlsGlobals } from './settings.ts';

const HANDSHAKE_TIMEOUT = 5000;

export type Accept = (socket: Socket) => void;

/** Passes on the connections that complete a handshake with the first certificate of the `bind` line. */
export function tlsAcceptor(bind: BindTls, globals: TlsGlobals, accept: Accept): Accept {
  const options = { ...globals.bindDefaults, ...bind.options };
  const verify = options.verify ?? 'none';
  const server = createServer({
    ...contextOptions({ pair: bind.lists[0]?.entries[0]?.pair, options }),
    requestCert: verify !== 'none',
    rejectUnauthorized: verify === 'required',
    handshakeTimeout: HANDSHAKE_TIMEOUT,
  });
  server.on('secureConnection', (socket: TLSSocket) => {
    if (verify === 'optional' && !socket.authorized && socket.getPeerX509Certificate()) socket.destroy();
    else accept(socket);
  });
  server.on('tlsClientError', (_, socket) => socket.destroy());
  return (socket) => void server.emit('connection', socket);
}

/** As for any server, the name in the certificate matters only with `verifyhost` or `x-verify-san`. */
export function tlsClientOptions(
  { options: own, pair, verifyHost, altNames }: ServerTls,
  globals: TlsGlobals,
): ConnectionOptions {
  const options = { ...globals.serverDefaults, ...own };
  return {
    secureContext: contextFor({ pair, options }),
    rejectUnauthorized: options.verify !== 'none',
    checkServerIdentity: (_, certificate) => {
      if (altNames.length === 0)
        return verifyHost === undefined ? undefined : checkServerIdentity(verifyHost, certificate);
      return hasAltName(new Certificate(certificate.raw), altNames)
        ? undefined
        : new Error(FAILURES.verifyHost.message);
    },
  };
}
