import type { Module } from '../../config/language.ts';
import { TLS_ALIASES } from './aliases.ts';
import { CRT_LIST_COMMANDS } from './commands/crt-list.ts';
import { JWT_COMMANDS } from './commands/jwt.ts';
import { OCSP_COMMANDS } from './commands/ocsp.ts';
import { SHOW_COMMANDS } from './commands/show.ts';
import { SHOW_SNI } from './commands/sni.ts';
import { TICKET_KEY_COMMANDS } from './commands/ticket-keys.ts';
import { TRANSACTION_COMMANDS } from './commands/transactions.ts';
import { BIND_KEYWORDS, finishBind, finishFrontend, SSL_F_USE } from './config/bind.ts';
import { CRT_STORE } from './config/crt-store.ts';
import { GLOBAL_KEYWORDS } from './config/global.ts';
import { checkOcspDelays } from './config/ocsp-update.ts';
import { checkServerTls, SERVER_KEYWORDS } from './config/server.ts';
import { CERTIFICATE_FETCHES } from './fetches/certificate.ts';
import { CONNECTION_FETCHES, TLS_CONVERTERS } from './fetches/connection.ts';
import { HELLO_FETCHES } from './fetches/hello.ts';
import { JWT_CONVERTERS } from './jwt.ts';

export const tlsModule: Module = {
  global: GLOBAL_KEYWORDS,
  proxy: [SSL_F_USE],
  bind: BIND_KEYWORDS,
  server: SERVER_KEYWORDS,
  sections: [CRT_STORE],
  fetches: [...CONNECTION_FETCHES, ...CERTIFICATE_FETCHES, ...HELLO_FETCHES],
  aliases: TLS_ALIASES,
  converters: [...TLS_CONVERTERS, ...JWT_CONVERTERS],
  commands: [
    ...SHOW_COMMANDS,
    ...TRANSACTION_COMMANDS,
    ...CRT_LIST_COMMANDS,
    ...OCSP_COMMANDS,
    ...TICKET_KEY_COMMANDS,
    ...JWT_COMMANDS,
    SHOW_SNI,
  ],
  finishGlobal: checkOcspDelays,
  needsAtLoad: ({ jwtCertificates, servers }) =>
    jwtCertificates !== null || servers.some(({ tls }) => tls.pair || tls.options.caFile),
  finishBind,
  finishProxy: finishFrontend,
  finishServer(server, scope) {
    if (server.tls.enabled) checkServerTls(server, scope);
    const alpn = server.tls.enabled ? server.tls.options.alpn : undefined;
    // An upgrade falls back to HTTP/1 only where the server's list has it.
    if (server.connection.webSocket === 'auto' && alpn?.includes('h2') && !alpn.includes('http/1.1'))
      server.connection = { ...server.connection, webSocket: server.connection.protocol === 'h1' ? 'h1' : 'h2' };
  },
};
