import type { ConnectionAction, RequestAction } from '../../model/actions.ts';
import { type Condition, addressIn, all, matches, not, present } from '../../model/conditions.ts';
import { escapePattern } from '../../model/path.ts';
import { type Value, header, variable } from '../../model/values.ts';
import type { Settings } from '../../settings/table/index.ts';
import { type Segment, showText } from '../../settings/text.ts';
import { digestCheck } from './digest.ts';
import { ANSWERED_401, AUTHORIZED, askAction, authRefusals, signinAction } from './external-auth.ts';
import type { RouteSetup } from './route-setup.ts';

/** With "satisfy any", each check that passes sets this variable, and the refusal waits until all have been tried. */
const ADMITTED = present(variable('admitted'));
const VALID_TOKEN: Condition = { test: 'valid-token' };
const PRINTABLE = { trusted: '^[^\\x00-\\x1f\\x7f]+$(?!\\n)' };

const NO_TOKEN = {
  do: 'refuse',
  status: 401,
  body: '401 Unauthorized\n',
  headers: [{ name: 'WWW-Authenticate', value: ['Bearer'] }],
  why: 'it has no valid bearer token',
} as const;
const FORBIDDEN = { do: 'refuse', status: 403, why: 'its address is not allowed' } as const;

const MOST_RANGES_SHOWN = 100;

function shownRanges(ranges: string[]): string {
  const more = ranges.length - MOST_RANGES_SHOWN;
  return `${ranges.slice(0, MOST_RANGES_SHOWN).join(', ')}${more > 0 ? ` and ${more} more` : ''}`;
}

export function denyListActions({ denyList }: Pick<Settings, 'denyList'>): ConnectionAction[] {
  if (!denyList) return [];
  return [{ ...FORBIDDEN, when: addressIn(denyList), needs: `an address outside ${shownRanges(denyList)}` }];
}

export function allowListActions({ allowList }: Pick<Settings, 'allowList'>): ConnectionAction[] {
  if (!allowList) return [];
  return [{ ...FORBIDDEN, when: not(addressIn(allowList)), needs: `an address in ${shownRanges(allowList)}` }];
}

/** One way in which a request can be admitted. */
export interface Check {
  needs: string;
  /** The actions that come before `passed` is tested. */
  prepare: RequestAction[];
  passed: Condition;
  /** Its refusal tells the client how to pass. */
  challenges?: boolean;
  /** What follows whether it passed or not. */
  after: RequestAction[];
  /** What a request gets if it must pass this check, and did not. */
  refusals: RequestAction[];
}

/** What a route's snippets add to its checks. */
export interface MoreChecks {
  checks: Check[];
  aroundAsk(ask: RequestAction): RequestAction[];
}

function checksOf(setup: RouteSetup, extra?: MoreChecks): Check[] {
  const { settings: s, access } = setup;
  const checks: Check[] = [...(extra?.checks ?? [])];
  const add = (needs: string, passed: Condition, refusals: RequestAction[], more?: Partial<Check>) =>
    checks.push({ needs, passed, refusals, prepare: [], after: [], ...more });
  if (s.allowList) add(`an address in ${shownRanges(s.allowList)}`, addressIn(s.allowList), [FORBIDDEN]);
  if (access.users && s.basicAuthScheme === 'digest')
    checks.push(digestCheck(access.users, access.users[0]?.realm ?? s.basicAuthRealm));
  else if (access.users) {
    const passed: Condition = { test: 'password', users: access.users };
    add('a user and password', passed, [{ do: 'ask-password', realm: s.basicAuthRealm }], { challenges: true });
  }
  if (access.tokenKeys) {
    add('a valid bearer token', VALID_TOKEN, [NO_TOKEN], {
      prepare: [
        {
          do: 'verify-token',
          keys: access.tokenKeys,
          rotation: access.keyRotation,
          issuer: s.jwtIssuer,
          audiences: s.jwtAudiences,
        },
      ],
      challenges: true,
      after: claimHeaders(s),
    });
  }
  if (access.auth) {
    add(`the consent of ${access.auth.url.host}${showText(access.auth.url.target)}`, AUTHORIZED, authRefusals(), {
      prepare: extra?.aroundAsk(askAction(setup, access.auth)) ?? [askAction(setup, access.auth)],
      after: signinAction(setup).map((action) => ({ ...action, when: ANSWERED_401 })),
    });
  }
  return checks;
}

function claimHeaders({ jwtClaimHeaders = [] }: Settings): RequestAction[] {
  return jwtClaimHeaders.map(({ name, value }) => {
    const claim: Value = { read: 'claim', name: value };
    return { do: 'set-header', name, value: [claim], when: all(VALID_TOKEN, matches(claim, PRINTABLE)) };
  });
}

const unless = (passed: Condition, actions: RequestAction[], needs: string): RequestAction[] =>
  actions.map((action, index) => ({
    ...action,
    when: all(not(passed), action.when),
    needs: index === 0 ? needs : undefined,
  }));

function satisfyAll(checks: Check[]): RequestAction[] {
  return checks.flatMap(({ prepare, passed, after, refusals, needs }) => [
    ...prepare,
    ...after,
    ...unless(passed, refusals, needs),
  ]);
}

function satisfyAny(checks: Check[]): RequestAction[] {
  // A client can answer a challenge for a password or a token, so one of those is the best refusal.
  const refuser = checks.find(({ challenges }) => challenges) ?? checks.at(-1);
  return [
    ...checks.flatMap(({ prepare, passed, after }): RequestAction[] => [
      ...prepare.map((action) => (action.do === 'ask' ? { ...action, when: all(not(ADMITTED), action.when) } : action)),
      { do: 'set-variable', name: 'admitted', value: ['1'], when: all(not(ADMITTED), passed) },
      ...after,
    ]),
    ...unless(ADMITTED, refuser?.refusals ?? [], checks.map(({ needs }) => needs).join(', or ')),
  ];
}

export function satisfying(how: Settings['satisfy'], checks: Check[]): RequestAction[] {
  return how === 'any' && checks.length > 1 ? satisfyAny(checks) : satisfyAll(checks);
}

/** Some servers read X_User as X-User. */
function namesPattern(names: string[]): { trusted: string } {
  const spellings = names.map((name) => escapePattern(name.toLowerCase()).replace(/[-_]/g, '[-_]'));
  return { trusted: `^(${spellings.join('|')})$` };
}

/** Removes the headers that only a check may set. */
function withoutIdentityHeaders({ settings: s, access }: RouteSetup, anyOne: boolean): RequestAction[] {
  const claims = (s.jwtClaimHeaders ?? []).map(({ name }) => name);
  const identity = [...((s.authUrl && s.authResponseHeaders) ?? []), ...claims];
  if (identity.length === 0) return [];
  // The auth service may need to see what the client sent under its names, so `take` removes those after asking it.
  const unasked = access.auth && !anyOne ? claims : identity;
  const connection: Value = { read: 'header', name: 'connection', list: true };
  return [
    // A proxy in front of the pod would drop the headers that Connection names.
    {
      do: 'remove-header',
      name: 'Connection',
      when: { test: 'matches', value: connection, pattern: namesPattern(identity), anyCase: true },
    },
    ...(unasked.length > 0 ? [{ do: 'remove-headers', pattern: namesPattern(unasked) } as const] : []),
  ];
}

function readsCredentials(segment: Segment): boolean {
  if (typeof segment === 'string' || 'group' in segment || 'geoip' in segment || 'defined' in segment) return false;
  return 'variable' in segment ? segment.variable === 'remote_user' : /^authorization$/i.test(segment.name);
}

/** The route's checks, and what has to wait until after its edits. */
export function accessActions(
  setup: RouteSetup,
  extra?: MoreChecks,
): { checks: RequestAction[]; afterEdits: RequestAction[] } {
  const { settings: s, access, requestHeaders } = setup;
  const checks = checksOf(setup, extra);
  const anyOne = s.satisfy === 'any' && checks.length > 1;
  const actions = [...withoutIdentityHeaders(setup, anyOne), ...denyListActions(s), ...satisfying(s.satisfy, checks)];
  // ingress-nginx removes the header only for the protocols that it sets headers for.
  if (!access.users || (s.backendFastcgi && s.nginxHabits)) return { checks: actions, afterEdits: [] };
  const basic: Condition = {
    test: 'begins',
    value: header('authorization'),
    texts: [s.basicAuthScheme],
    anyCase: true,
  };
  const dropPassword: RequestAction = { do: 'remove-header', name: 'Authorization', when: anyOne ? basic : undefined };
  const texts = [...requestHeaders.map(({ value }) => value), s.hashBy, s.rewriteTarget, s.fixedResponse?.body];
  if (!texts.some((text) => text?.some(readsCredentials)))
    return { checks: [...actions, dropPassword], afterEdits: [] };
  const replaced = requestHeaders.some(({ name }) => /^authorization$/i.test(name));
  return { checks: actions, afterEdits: replaced ? [] : [dropPassword] };
}
