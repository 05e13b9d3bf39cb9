import { ConfigError } from '../../config/diagnostics.ts';
import { toggle } from '../../config/keywords.ts';
import type { Module } from '../../config/language.ts';
import { fetchWith } from '../../expressions/rows.ts';
import { requireWorker } from '../../expressions/worker-only.ts';
import { keepSystemFiles } from '../../io/system-files.ts';
import { CLI_COMMANDS } from '../cli/commands.ts';
import { CLI_KEYWORDS } from '../cli/keywords.ts';
import { WAIT } from '../cli/wait.ts';
import { STATS_COMMANDS } from './commands.ts';
import { descriptorLimit } from './info.ts';
import { SHOW_ERRORS } from './inspect/errors.ts';
import { STREAM_COMMANDS } from './inspect/streams.ts';
import { addPageRule, PAGE_KEYWORDS } from './page/keywords.ts';
import { SHOW_ROUTES } from './routes/exposition.ts';
import { ROUTE_FETCHES } from './routes/fetches.ts';
import { routesSection } from './routes/section.ts';
import { EXPORTER } from './service.ts';
import { STATS_FILE_KEYWORDS } from './stats-file.ts';
import { SHOW_USAGE } from './usage.ts';

const OPTIONS = [
  toggle('option socket-stats', 'df', 'Keeps statistics for each listening address.', (proxy, on) => {
    proxy.stats = { ...proxy.stats, socketStats: on };
  }),
  toggle('option contstats', 'df', 'Counts bytes while they flow, rather than when a stream ends.', (proxy, on) => {
    proxy.stats = { ...proxy.stats, continuous: on };
  }),
];

const REQUEST_RATE = fetchWith(
  'fe_req_rate([<frontend>])',
  'sint',
  'nothing',
  "The frontend's requests a second.",
  ([name], scope) => {
    requireWorker('fe_req_rate', scope);
    scope.link(({ frontends }) => {
      if (name && !frontends.has(name)) throw new ConfigError(`'fe_req_rate' names the unknown frontend '${name}'`);
    });
    return ({ runtime, frontend }) => runtime.statistics.requestRate(name || frontend.name);
  },
);

export const statsModule: Module = {
  ...STATS_FILE_KEYWORDS,
  global: [...CLI_KEYWORDS, ...STATS_FILE_KEYWORDS.global],
  proxy: [...PAGE_KEYWORDS, ...OPTIONS],
  sections: [routesSection],
  preloads: {
    master: () => ({ page: () => import('./page/render.ts'), limits: () => keepSystemFiles(descriptorLimit) }),
  },
  fetches: [REQUEST_RATE, ...ROUTE_FETCHES],
  services: [EXPORTER],
  commands: [...CLI_COMMANDS, ...STATS_COMMANDS, ...STREAM_COMMANDS, SHOW_ERRORS, SHOW_ROUTES, SHOW_USAGE, WAIT],
  finishProxy: addPageRule,
};
