import { timingSafeEqual } from 'node:crypto';
import { type RuleContext, Verdict } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import { ruleState } from '../settings.ts';
import { digestOf, Hasher } from './hasher.ts';
import type { User, Userlist } from './userlist.ts';

/** As in libxcrypt. The cost of a SHA-2 hash grows with the square of the password's length. */
const MAX_PASSWORD_LENGTH = 512;
const BASIC = /^basic +((?:[+/a-z\d]{4})*(?:[+/a-z\d]{2}==|[+/a-z\d]{3}=)?)$/i;

const hasher = new Hasher();

/** With `option http-use-proxy-header`, the client of a forward proxy is asked with a 407. */
export function usesProxyAuth(stream: Stream): boolean {
  const { target, impliedAuthority } = stream.request!;
  return stream.frontend.ruleSettings.actsAsProxy && target[0] !== '/' && target !== '*' && !impliedAuthority;
}

export function authorizationOf(stream: Stream): string | undefined {
  return stream.request?.headers.get(usesProxyAuth(stream) ? 'proxy-authorization' : 'authorization');
}

export function parseBasic(authorization = ''): { name: string; password: string } | undefined {
  const text = Buffer.from(BASIC.exec(authorization)?.[1] ?? '', 'base64').toString('latin1');
  const colon = text.indexOf(':');
  return colon < 0 ? undefined : { name: text.slice(0, colon), password: text.slice(colon + 1) };
}

/** The user of this list whose password the request holds. A hash that has not been checked counts as wrong. */
export function authenticatedUser(stream: Stream, list: Userlist): User | undefined {
  const authorization = authorizationOf(stream);
  const given = parseBasic(authorization);
  const user = given && list.users.get(given.name);
  if (!user) return undefined;
  if (!user.hashed) return timingSafeEqual(digestOf(given.password), digestOf(user.password)) ? user : undefined;
  const checks = stream.ruleState?.passwordChecks;
  return checks && checks.authorization === authorization && checks.verdicts.get(list) ? user : undefined;
}

/** Conditions cannot wait, so this action runs ahead of those that may ask `authenticatedUser` about a hash. */
export function awaitPasswordChecks(stream: RuleContext): Verdict {
  const authorization = authorizationOf(stream);
  if (authorization === undefined) return Verdict.Next;
  const state = ruleState(stream);
  if (state.passwordChecks?.authorization !== authorization)
    state.passwordChecks = { authorization, verdicts: new Map() };
  const { verdicts } = state.passwordChecks;
  for (const list of stream.ruleOwner.ruleSettings.hashedUserlists) {
    if (verdicts.has(list)) continue;
    const given = parseBasic(authorization);
    const user = given && list.users.get(given.name);
    if (!user?.hashed || given!.password.length > MAX_PASSWORD_LENGTH) verdicts.set(list, false);
    else if (hasher.knowsMatch(given!.password, user.password)) verdicts.set(list, true);
    else return startCheck(stream, list, given!.password, user.password, verdicts);
  }
  return Verdict.Next;
}

function startCheck(
  stream: RuleContext,
  list: Userlist,
  password: string,
  hash: string,
  verdicts: Map<Userlist, boolean>,
): Verdict {
  const withdraw = hasher.check(list.name, password, hash, (matches) =>
    stream.guard(() => {
      verdicts.set(list, matches);
      const verdict = awaitPasswordChecks(stream);
      if (verdict === Verdict.Next) stream.resume(verdict);
    }),
  );
  if (withdraw) {
    stream.addFilter({ onEvent: (_stream, event) => event === 'close' && withdraw() });
    return Verdict.Wait;
  }
  stream.fail(503, 'R');
  return Verdict.Done;
}
