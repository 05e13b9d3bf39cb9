import { processModule } from './assembly/module.ts';
import { Language } from './config/language.ts';
import { expressionsModule } from './expressions/module.ts';
import { acmeModule } from './features/acme/module.ts';
import { backendModule } from './features/backends/module.ts';
import { filtersModule } from './features/filters/module.ts';
import { httpModule } from './features/http/module.ts';
import { logModule } from './features/logs/module.ts';
import { otelModule } from './features/otel/module.ts';
import { forwardingModule } from './features/proxies/forwarding.ts';
import { generalModule } from './features/proxies/general.ts';
import { rulesModule } from './features/rules/module.ts';
import { statsModule } from './features/stats/module.ts';
import { tablesModule } from './features/tables/module.ts';
import { tlsModule } from './features/tls/module.ts';

/** The whole config language. The stream's module comes last, since it takes stock of the rules that others add. */
export const language = new Language([
  generalModule,
  processModule,
  httpModule,
  expressionsModule,
  acmeModule,
  tlsModule,
  backendModule,
  rulesModule,
  tablesModule,
  filtersModule,
  otelModule,
  logModule,
  statsModule,
  forwardingModule,
]);
