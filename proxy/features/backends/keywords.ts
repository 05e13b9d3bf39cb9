import { parseAddress, parseTrafficAddress } from '../../config/address.ts';
import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { GlobalConfig } from '../../config/global.ts';
import type { Keyword, ProxyKeyword } from '../../config/keywords.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import { createServerConfig, parseDefaultServer, parseServer, type ServerConfig } from '../../config/server.ts';
import { parseInteger, parseName } from '../../config/values.ts';
import type { Address } from '../../io/address.ts';
import { requireResolvers } from '../dns/section.ts';
import { changeSettings } from '../rules/settings.ts';
import { planChecks } from './checks/plan.ts';
import { checkLogMode } from './log-mode.ts';
import { checkMail } from './mail/keywords.ts';
import { addCookieRules } from './persistence/cookies.ts';
import { addRdpRule } from './persistence/sticking.ts';
import { atReverseAddress, parseReverseServer } from '../proxies/reverse-address.ts';
import { flagRow, settingRow } from './rows.ts';
import { DEFAULT_BACKEND_SETTINGS } from './settings.ts';
import { dnsNameOf, serviceNameOf } from './status.ts';

const MAX_TEMPLATE = 65_536;
/** What logs call the server of `dispatch` and `option transparent`. */
const NO_SERVER = '<NOSRV>';

function readAddress(args: Args, scope: Scope): Address {
  const written = args.address();
  // People write a URL's path here, and HAProxy stops reading the port at its last digit.
  const text = /^[^/]+:\d+(?=\/)/.exec(written)?.[0] ?? written;
  if (text !== written) scope.warn(`the path in '${written}' is ignored; to change a request's path, use 'set-path'`);
  const address = parseTrafficAddress(text);
  if (address.kind === 'fd') throw new ConfigError(`a server cannot be reached at '${text}'`);
  if (address.kind === 'inet' && address.lastPort !== address.port)
    throw new ConfigError(`'${text}' has a range of ports`);
  return address;
}

function readServer(proxy: ProxyConfig, name: string, args: Args, scope: Scope): ServerConfig {
  if (atReverseAddress(args)) return parseReverseServer(name, proxy.backend.defaultServer, args, scope);
  const server = parseServer(name, readAddress(args, scope), proxy.backend.defaultServer, args, scope);
  const { resolvers } = server.dns;
  if (resolvers !== null) requireResolvers(resolvers, scope);
  else if (serviceNameOf(server) !== null) throw new ConfigError(`the SRV name of server '${name}' needs 'resolvers'`);
  return server;
}

function readTemplate(proxy: ProxyConfig, args: Args, scope: Scope): void {
  const prefix = parseName(args.next('a prefix'));
  const range = args
    .next('a number or a range')
    .split('-')
    .map((text) => parseInteger(text, 0));
  const [first = 1, last = 0] = range.length === 1 ? [1, ...range] : range;
  if (range.length > 2 || first > last || last - first >= MAX_TEMPLATE) {
    throw new ConfigError(`a template makes from 1 to ${MAX_TEMPLATE} servers, as in '10' or '3-5'`);
  }
  const model = readServer(proxy, `${prefix}${first}`, args, scope);
  if (model.hasOwnId) throw new ConfigError("'id' cannot be used in a template");
  for (let number = first; number <= last; number++) proxy.servers.push({ ...model, name: `${prefix}${number}` });
}

export const SERVER_KEYWORDS: readonly ProxyKeyword[] = [
  {
    name: 'server',
    args: '<name> <address> [<option>…]',
    where: 'b',
    doc: 'Adds a server.',
    parse: (proxy, args, scope) =>
      void proxy.servers.push(readServer(proxy, parseName(args.next('a name')), args, scope)),
  },
  {
    name: 'server-template',
    args: '<prefix> <count>|<first>-<last> <address> [<option>…]',
    where: 'b',
    doc: 'Adds numbered servers that are alike, usually to be filled from DNS.',
    parse: readTemplate,
  },
  settingRow('default-server', '[<option>…]', 'db', 'Sets options for the servers below.', (args, scope, settings) => ({
    defaultServer: parseDefaultServer(settings.defaultServer, args, scope),
  })),
  settingRow('dispatch', '<ip>:<port>', 'b', 'Sends requests without persistence to one address.', (args, scope) => {
    const fallback = createServerConfig(scope.language, NO_SERVER, readAddress(args, scope), null, scope.place);
    const { address } = fallback;
    if (address.kind !== 'inet' || address.port === 0 || address.relative || dnsNameOf(fallback) !== null) {
      throw new ConfigError("'dispatch' needs an IP address and a port");
    }
    return { fallback };
  }),
  flagRow(
    'option transparent',
    'transparent',
    'Sends requests without persistence to the address that the client asked for.',
  ),
  settingRow('transparent', '', 'db', 'An old name for `option transparent`.', () => ({ transparent: true })),
  settingRow(
    'load-server-state-from-file',
    'global|local|none',
    'db',
    'Starts servers in the state that a file gives.',
    (args) => ({
      stateSource: args.oneOf(['global', 'local', 'none']),
    }),
  ),
  settingRow(
    'server-state-file-name',
    '[use-backend-name|<file>]',
    'db',
    "Names the backend's own state file.",
    (args) => ({
      stateFileName: args.accept('use-backend-name') ? null : (args.optional() ?? null),
    }),
  ),
];

export const STATE_FILE_GLOBALS: readonly Keyword<GlobalConfig>[] = [
  {
    name: 'server-state-base',
    args: '<folder>',
    doc: 'Sets the folder of server state files.',
    parse: (global, args) => void (global.backends.stateBase = args.next('a folder')),
  },
  {
    name: 'server-state-file',
    args: '<file>',
    doc: 'Names the file for `load-server-state-from-file global`.',
    parse: (global, args) => void (global.backends.stateFile = args.next('a file')),
  },
];

/** A server without an `id` gets the first free one from its position on. */
function numberServers({ servers }: ProxyConfig, scope: Scope): void {
  const names = new Set<string>();
  const ids = new Set<number>();
  for (const { name, id, hasOwnId, place } of servers) {
    if (names.has(name)) scope.alert(`another server is already named '${name}'`, place);
    if (hasOwnId && ids.has(id)) scope.alert(`another server already has the id ${id}`, place);
    names.add(name);
    if (hasOwnId) ids.add(id);
  }
  let next = 1;
  for (const server of servers) {
    if (!server.hasOwnId) {
      while (ids.has(next)) next++;
      server.id = next;
    }
    next++;
  }
}

function settleFallback(proxy: ProxyConfig, scope: Scope): void {
  const { transparent, fallback, balance } = proxy.backend;
  if (!transparent && !fallback) return;
  const isBalanced = balance !== DEFAULT_BACKEND_SETTINGS.balance && proxy.servers.length > 0;
  const anywhere = (): ServerConfig =>
    createServerConfig(scope.language, NO_SERVER, parseAddress('0.0.0.0'), null, proxy.place);
  proxy.backend = { ...proxy.backend, fallback: isBalanced ? null : (fallback ?? anywhere()) };
}

export function finishBackend(proxy: ProxyConfig, scope: Scope): void {
  const { balance, cookie, rdpCookie } = proxy.backend;
  numberServers(proxy, scope);
  settleFallback(proxy, scope);
  if (proxy.mode !== 'http') {
    if (balance.needsHttp)
      scope.warn(`'balance ${balance.name}' needs 'mode http', so '${proxy.name}' uses round robin`);
    if (cookie) scope.warn(`the cookie of '${proxy.name}' is unused without 'mode http'`);
  } else if (cookie) addCookieRules(proxy, cookie);
  if (balance.needsBody) changeSettings(proxy, { buffersRequest: true });
  if (rdpCookie !== null) addRdpRule(proxy, rdpCookie, scope);
  checkLogMode(proxy, scope);
  checkMail(proxy, scope);
  planChecks(proxy, scope);
}
