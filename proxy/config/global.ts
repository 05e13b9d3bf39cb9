import { defaultProcessGlobals, type ProcessGlobals } from '../core/process/settings.ts';
import { defaultSampleGlobals, type SampleGlobals } from '../expressions/settings.ts';
import { type BackendGlobals, defaultBackendGlobals } from '../features/backends/settings.ts';
import { defaultFilterGlobals, type FilterGlobals } from '../features/filters/settings.ts';
import { defaultLogGlobals, type LogGlobals } from '../features/logs/settings.ts';
import { type AdminGlobals, defaultAdminGlobals } from '../features/stats/settings.ts';
import { defaultTableGlobals, type TableGlobals } from '../features/tables/settings.ts';
import { defaultTlsGlobals, type TlsGlobals } from '../features/tls/settings.ts';
import { defaultHttpGlobals, type HttpGlobals } from '../protocols/http/settings.ts';

/** The `global` sections. Each area owns one field, which its keywords change in place. */
export interface GlobalConfig {
  /** The folder for relative paths; `config` and `parent` are taken from the file being read. */
  defaultPath: string;
  maxRulesAtOnce: number;
  process: ProcessGlobals;
  http: HttpGlobals;
  tls: TlsGlobals;
  samples: SampleGlobals;
  backends: BackendGlobals;
  tables: TableGlobals;
  filters: FilterGlobals;
  log: LogGlobals;
  admin: AdminGlobals;
}

export function createGlobal(): GlobalConfig {
  return {
    defaultPath: '.',
    maxRulesAtOnce: 50,
    process: defaultProcessGlobals(),
    http: defaultHttpGlobals(),
    tls: defaultTlsGlobals(),
    samples: defaultSampleGlobals(),
    backends: defaultBackendGlobals(),
    tables: defaultTableGlobals(),
    filters: defaultFilterGlobals(),
    log: defaultLogGlobals(),
    admin: defaultAdminGlobals(),
  };
}
