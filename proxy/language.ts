import { processModule } from './assembly/module.ts';
import { CONFIG_SLOTS } from './assembly/slots.ts';
import { createLanguage } from './config/language.ts';
import { coreModule } from './core/module.ts';
import { expressionsModule } from './expressions/module.ts';
import { acmeModule } from './features/acme/module.ts';
import { backendModule } from './features/backends/module.ts';
import { fastcgiModule } from './features/fastcgi/module.ts';
import { filtersModule } from './features/filters/module.ts';
import { httpModule } from './features/http/module.ts';
import { httpClientModule } from './features/httpclient/module.ts';
import { logModule } from './features/logs/module.ts';
import { luaModule } from './features/lua/module.ts';
import { otelModule } from './features/otel/module.ts';
import { forwardingModule } from './features/proxies/forwarding.ts';
import { generalModule } from './features/proxies/general.ts';
import { socketsModule } from './features/proxies/sockets.ts';
import { proxyProtocolModule } from './features/proxy-protocol/module.ts';
import { reverseHttpModule } from './features/reverse-http/module.ts';
import { quicModule } from './features/quic/module.ts';
import { rulesModule } from './features/rules/module.ts';
import { spoeModule } from './features/spoe/module.ts';
import { statsModule } from './features/stats/module.ts';
import { tablesModule } from './features/tables/module.ts';
import { tlsModule } from './features/tls/module.ts';
import { udpModule } from './features/udp/module.ts';

/** The whole config language. Sections are compiled, and proxies are finished, in this order. */
export const language = createLanguage(
  [
    generalModule,
    processModule,
    httpModule,
    expressionsModule,
    acmeModule,
    quicModule,
    tlsModule,
    proxyProtocolModule,
    backendModule,
    rulesModule,
    tablesModule,
    filtersModule,
    fastcgiModule,
    spoeModule,
    otelModule,
    logModule,
    statsModule,
    httpClientModule,
    luaModule,
    udpModule,
    reverseHttpModule,
    forwardingModule,
    socketsModule,
    coreModule,
  ],
  CONFIG_SLOTS,
);
