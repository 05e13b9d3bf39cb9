import { toggle } from '../../../config/keywords.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { Scope } from '../../../config/scope.ts';
import type { ActionKeyword } from '../../../core/action.ts';
import { errorReply } from '../../../core/error-pages.ts';
import { prependRule, type RuleContext, Verdict } from '../../../core/rule.ts';
import { fetchOf, fetchWith } from '../../../expressions/rows.ts';
import type { FetchKeyword } from '../../../expressions/sample.ts';
import { sendAnswer } from '../replies/reply.ts';
import { changeSettings } from '../settings.ts';
import { USERLIST, type Userlist } from './userlist.ts';
import { authenticatedUser, authorizationOf, awaitPasswordChecks, parseBasic, usesProxyAuth } from './verify.ts';

function useList(name: string, scope: Scope): Userlist {
  const list = scope.requireSection(USERLIST, name);
  const { proxy } = scope;
  if (proxy && list.hasHashes && !proxy.ruleSettings.hashedUserlists.includes(list))
    changeSettings(proxy, { hashedUserlists: [...proxy.ruleSettings.hashedUserlists, list] });
  return list;
}

/** For conditions that run after `http-request`, such as those of `use_backend`. */
export function addPasswordChecks(proxy: ProxyConfig): void {
  if (proxy.ruleSettings.hashedUserlists.length === 0) return;
  prependRule(proxy, 'requestService', { condition: null, action: awaitPasswordChecks, place: proxy.place });
}

function credentialFetch(name: string, doc: string, read: (text?: string) => string | undefined): FetchKeyword {
  return fetchOf(name, 'str', 'request', doc, (stream) => read(authorizationOf(stream)));
}

export const AUTH_FETCHES: readonly FetchKeyword[] = [
  fetchWith(
    'http_auth(<userlist>)',
    'bool',
    'request',
    'Whether the request holds the name and password of a user of the list.',
    ([name], scope) => {
      const list = useList(name!, scope);
      return (stream) => parseBasic(authorizationOf(stream)) && authenticatedUser(stream, list) !== undefined;
    },
  ),
  fetchWith(
    'http_auth_group(<userlist>)',
    'str',
    'request',
    "The authenticated user's name; an ACL matches it against the names of groups.",
    ([name], scope) => {
      const list = useList(name!, scope);
      return {
        evaluate: (stream) => authenticatedUser(stream, list)?.name,
        all(stream) {
          const groups = authenticatedUser(stream, list)?.groups;
          // A user without a group is still found.
          return groups?.length === 0 ? [''] : (groups ?? []);
        },
      };
    },
  ),
  credentialFetch('http_auth_user', 'The user name that the client gave, unchecked.', (text) => parseBasic(text)?.name),
  credentialFetch(
    'http_auth_pass',
    'The password that the client gave, unchecked.',
    (text) => parseBasic(text)?.password,
  ),
  credentialFetch('http_auth_type', 'The scheme of the credentials: `Basic` or `Bearer`.', (text) =>
    parseBasic(text) ? 'Basic' : /^bearer +\S/i.test(text ?? '') ? 'Bearer' : undefined,
  ),
];

/** Answers with the 401 page, or the 407 page, and a Basic challenge. */
export function askForPassword(stream: RuleContext, realm: string): Verdict {
  const viaProxy = usesProxyAuth(stream);
  const answer = errorReply(stream, viaProxy ? 407 : 401);
  answer?.response.headers.set(viaProxy ? 'proxy-authenticate' : 'www-authenticate', `Basic realm="${realm}"`);
  sendAnswer(stream, answer, 'L');
  return Verdict.Done;
}

export const PROXY_AUTH = toggle(
  'option http-use-proxy-header',
  'df',
  'Authenticates requests for an absolute URL as a forward proxy does, with Proxy-Authorization and 407.',
  (proxy, on) => changeSettings(proxy, { actsAsProxy: on }),
);

export const AUTH_ACTION: ActionKeyword = {
  name: 'auth',
  args: '[realm <text>]',
  sets: ['httpRequest'],
  doc: "Asks for a name and password; the realm is the proxy's name unless given.",
  compile(args) {
    const realm = args.accept('realm') ? args.next('a realm') : null;
    return (stream) => askForPassword(stream, realm ?? stream.ruleOwner.name);
  },
};
