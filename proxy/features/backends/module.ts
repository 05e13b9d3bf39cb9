import type { Module } from '../../config/language.ts';
import { RESOLVERS } from '../dns/section.ts';
import { BACKEND_ALIASES } from './aliases.ts';
import { BALANCE_KEYWORDS } from './balance/keywords.ts';
import { CHECK_KEYWORDS, GLOBAL_CHECK_KEYWORDS } from './checks/keywords.ts';
import { CHECK_OPTIONS } from './checks/options.ts';
import { HEALTHCHECK, HEALTHCHECK_OPTION } from './checks/section.ts';
import { DYNAMIC_COMMANDS } from './commands/dynamic.ts';
import { LIMIT_COMMANDS } from './commands/limits.ts';
import { SERVER_COMMANDS } from './commands/servers.ts';
import { SHOW_COMMANDS } from './commands/show.ts';
import { DO_RESOLVE } from './discovery/do-resolve.ts';
import { DNS_FAMILY, DNS_OPTIONS } from './discovery/options.ts';
import { BACKEND_CONVERTERS, BACKEND_FETCHES } from './fetches.ts';
import { PROXY_GUID, SERVER_GUID } from './guid.ts';
import { finishBackend, SERVER_KEYWORDS, STATE_FILE_GLOBALS } from './keywords.ts';
import { GLOBAL_LIMITS, LIMIT_KEYWORDS, PRIORITY_ACTIONS } from './limits/keywords.ts';
import { MAIL_KEYWORDS, MAILERS } from './mail/keywords.ts';
import { COOKIE_KEYWORDS } from './persistence/cookie-settings.ts';
import { STICKING_KEYWORDS } from './persistence/sticking.ts';
import { PUBLISHING_COMMANDS, PUBLISHING_KEYWORDS } from './publishing.ts';
import { SERVER_OPTIONS } from './server-options.ts';
import { SOCKS4 } from './socks4.ts';

export const backendModule: Module = {
  global: [...GLOBAL_LIMITS, ...GLOBAL_CHECK_KEYWORDS, ...STATE_FILE_GLOBALS, DNS_FAMILY],
  proxy: [
    ...SERVER_KEYWORDS,
    ...BALANCE_KEYWORDS,
    ...LIMIT_KEYWORDS,
    ...COOKIE_KEYWORDS,
    ...STICKING_KEYWORDS,
    ...CHECK_KEYWORDS,
    ...MAIL_KEYWORDS,
    ...PUBLISHING_KEYWORDS,
    PROXY_GUID,
  ],
  server: [...SERVER_OPTIONS, ...CHECK_OPTIONS, HEALTHCHECK_OPTION, ...DNS_OPTIONS, SOCKS4, SERVER_GUID],
  sections: [RESOLVERS, HEALTHCHECK, MAILERS],
  fetches: BACKEND_FETCHES,
  aliases: BACKEND_ALIASES,
  converters: BACKEND_CONVERTERS,
  actions: [...PRIORITY_ACTIONS, DO_RESOLVE],
  commands: [...SERVER_COMMANDS, ...DYNAMIC_COMMANDS, ...LIMIT_COMMANDS, ...SHOW_COMMANDS, ...PUBLISHING_COMMANDS],
  finishProxy(proxy, scope) {
    if (proxy.isBackend) finishBackend(proxy, scope);
  },
};
