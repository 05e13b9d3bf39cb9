import type { Args } from '../../../config/args.ts';
import type { ProxyKeyword, ProxySides } from '../../../config/keywords.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { Scope } from '../../../config/scope.ts';
import { appendRule } from '../../../core/rule.ts';
import { compileCondition, requireCondition } from '../../../expressions/compile.ts';
import type { PageSettings } from '../settings.ts';
import { pageAction } from './service.ts';

function ownPage(proxy: ProxyConfig): PageSettings {
  if (proxy.stats.page?.owner === proxy) return proxy.stats.page;
  const page: PageSettings = {
    owner: proxy,
    uri: '/haproxy?stats',
    realm: 'HAProxy Statistics',
    accounts: [],
    rules: [],
    adminIf: [],
    scope: null,
    refresh: 0,
    showsVersion: true,
    showsLegends: false,
    showsModules: false,
    node: null,
    description: null,
  };
  proxy.stats = { ...proxy.stats, page };
  return page;
}

function row(
  word: string,
  args: string,
  doc: string,
  parse: (page: PageSettings, args: Args, scope: Scope) => unknown,
  where: ProxySides = 'dfb',
): ProxyKeyword {
  return {
    name: `stats ${word}`,
    args,
    where,
    doc,
    parse(proxy, words, scope) {
      scope.phase = 'httpRequest';
      parse(ownPage(proxy), words, scope);
      if (word !== 'http-request') words.ignoreRest();
    },
  };
}

function parseRule(page: PageSettings, args: Args, scope: Scope): void {
  const action = args.oneOf(['allow', 'deny', 'auth']);
  const realm = action === 'auth' && args.accept('realm') ? args.next('a realm') : null;
  page.rules.push({ action, realm, condition: compileCondition(args, scope) });
}

export const PAGE_KEYWORDS: readonly ProxyKeyword[] = [
  row('enable', '', 'Serves the stats page, at `/haproxy?stats` unless `stats uri` says otherwise.', () => {}),
  row('uri', '<prefix>', 'Serves the stats page at the URLs that begin like this.', (page, args) => {
    page.uri = args.next('a URI prefix');
  }),
  row('auth', '<user>:<password>', 'Asks for a password on the stats page, and admits this account.', (page, args) => {
    const account = args.next('<user>:<password>');
    page.accounts.push(account.includes(':') ? account : `${account}:`);
  }),
  row('realm', '<text>', 'Names the stats page in the password prompt.', (page, args, scope) => {
    page.realm = args.next('a realm');
    if (args.rest().length > 0) scope.warn(`the realm is only '${page.realm}'; put one with spaces in quotes`);
  }),
  row(
    'http-request',
    'allow|deny|auth [realm <text>] [if|unless <condition>]',
    'Decides who may see the stats page; the first rule that matches is final.',
    parseRule,
    'fb',
  ),
  row(
    'admin',
    'if|unless <condition>',
    'Lets these clients drain, stop and enable servers from the page.',
    (page, args, scope) => page.adminIf.push(requireCondition(args, scope)),
    'fb',
  ),
  row('scope', '<proxy>|.', 'Limits the page to the proxies so named; `.` is this one.', (page, args) => {
    (page.scope ??= []).push(args.next('a proxy name'));
  }),
  row(
    'refresh',
    '<time>',
    'Updates the page at this interval.',
    (page, args) => (page.refresh = Math.ceil(args.time('s') / 1000)),
  ),
  row('hide-version', '', 'Leaves the version off the page.', (page) => (page.showsVersion = false)),
  row('show-version', '', 'Undoes `stats hide-version`.', (page) => (page.showsVersion = true)),
  row(
    'show-legends',
    '',
    'Adds addresses, cookies and balancing algorithms to the page.',
    (page) => (page.showsLegends = true),
  ),
  row('show-modules', '', "Adds the frontends' TLS counters to the page.", (page) => (page.showsModules = true)),
  row(
    'show-node',
    '[<name>]',
    'Shows this name on the page, or that of `node`.',
    (page, args) => (page.node = args.optional() ?? ''),
  ),
  row('show-desc', '[<text>]', 'Shows this text on the page, or the global `description`.', (page, args) => {
    page.description = args.rest().join(' ');
  }),
];

export function addPageRule(proxy: ProxyConfig, scope: Scope): void {
  const { page } = proxy.stats;
  if (!page) return;
  if (proxy.mode === 'http')
    appendRule(proxy, 'requestService', { condition: null, action: pageAction(page, proxy), place: proxy.place });
  else if (page.owner === proxy)
    scope.warn(`the 'stats' lines of '${proxy.name}' are ignored, since they need 'mode http'`);
}
