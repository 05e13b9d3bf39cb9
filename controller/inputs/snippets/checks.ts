/** Who gets in: `allow`, `deny`, `limit_except`, `auth_request` and the limits. */
import type { RequestAction } from '../../model/actions.ts';
import { type Condition, addressIn, all, any, equals, not, present } from '../../model/conditions.ts';
import { safeName } from '../../model/names.ts';
import { type Header, connection, header, request, variable } from '../../model/values.ts';
import type { Block, Lists, Options } from '../../settings/snippets/snippet.ts';
import type { Check } from '../actions/access.ts';
import { AUTHORIZED, authRefusals } from '../actions/external-auth.ts';
import { errorAnswer } from './answers.ts';
import { type Context, describe, holderOf, nearest, optionOf } from './contexts.ts';
import { type Lowering, STATE, closedBy, under } from './lowering.ts';
import type { Program } from './program.ts';
import { authLocation, givenCondition } from './proxying.ts';
import { Script } from './script.ts';
import { type Use, isSet, set } from './variables.ts';

type Ask = RequestAction & { do: 'ask' };

const ALWAYS = all();
const NEVER = any();

/** Whether the first rule that fits the client says this. Neighbours that say the same are one test. */
function firstFitIs(allow: boolean, rules: Lists['addresses']): Condition {
  const [first] = rules;
  if (!first) return NEVER;
  const end = rules.findIndex((rule) => rule.allow !== first.allow);
  const run = end < 0 ? rules : rules.slice(0, end);
  if (run.some(({ range }) => range === undefined)) return first.allow === allow ? ALWAYS : NEVER;
  const fits = addressIn(run.flatMap(({ range }) => range ?? []));
  const later = firstFitIs(allow, rules.slice(run.length));
  if (first.allow === allow) return later === ALWAYS ? ALWAYS : any(fits, later !== NEVER && later);
  return later === NEVER ? NEVER : all(not(fits), later !== ALWAYS && later);
}

/** With `orElse`, another check can admit whoever this one does not, so only an `allow` counts as passing. */
export function addressCheck(rules: Lists['addresses'], orElse: boolean, skipped?: Condition): Check[] {
  const [first] = rules;
  if (!first) return [];
  const own = orElse ? firstFitIs(true, rules) : not(firstFitIs(false, rules));
  const needs = `an address that the rules from ${describe(first.place)} let in`;
  const refusal = errorAnswer(403, `the rules from ${describe(first.place)} do not let it in`);
  return [{ needs, passed: any(skipped, own), prepare: [], after: [], refusals: [refusal] }];
}

/** Whether the request's method is one that the context's `limit_except` restricts. */
export function isRestrictedMethod({ block }: Context): Condition | undefined {
  return block.limitExcept && not(equals(request('method'), ...block.limitExcept.methods));
}

/** It comes ahead of the location's script, which nginx does not run for these methods. */
export function limitExceptActions({ program }: Lowering, context: Context): RequestAction[] {
  const body = context.block.limitExcept?.body;
  if (!body) return [];
  const closed = program.closed.get(body);
  const refusals = addressCheck(body.lists.addresses ?? [], false).flatMap(({ passed, refusals: answers, needs }) =>
    answers.map((answer) => ({ ...answer, when: not(passed), needs })),
  );
  return under(isRestrictedMethod(context), closed ? [closedBy(closed)] : refusals);
}

/** The script of an auth request runs first, and may answer it. Afterwards `auth_request_set` reads the answer. */
export function aroundAsk(lowering: Lowering, context: Context, block: Block | undefined, ask: Ask): RequestAction[] {
  const { variables } = lowering;
  const actions = block ? new Script(lowering, context, true).actions(block) : [];
  const mayAnswer = actions.length > 0;
  if (mayAnswer) actions.unshift({ do: 'forget', name: STATE.decided });
  const use: Use = { stage: 'request', before: actions };
  const own = (block?.lists.proxyHeaders ?? []).map(({ name, value }): Header => ({
    name,
    value: variables.text(value, use),
  }));
  const when = mayAnswer ? not(isSet(STATE.decided)) : undefined;
  actions.push({ ...ask, headers: [...ask.headers, ...own], method: block?.options.method ?? ask.method, when });
  // Asking removes the client's own copies of the headers that it takes, so not asking must remove them too.
  if (mayAnswer && ask.take.length > 0) {
    const names = ask.take.map((name) => name.toLowerCase().replaceAll('.', '[.]').replace(/[-_]/g, '[-_]'));
    actions.push({ do: 'remove-headers', pattern: { trusted: `^(${names.join('|')})$` }, when: isSet(STATE.decided) });
  }
  for (const { name, value } of nearest(context, 'authVariables')) {
    const text = variables.text(value, { stage: 'answer', before: actions });
    actions.push(set(variables.named(name), text));
  }
  return actions;
}

export function authRequestCheck(lowering: Lowering, context: Context, wanted: Options['authRequest']): Check[] {
  if (!wanted) return [];
  const { program, variables } = lowering;
  const source = authLocation(program.server, wanted.target);
  const destinations = (source && program.destinations.get(source.block)) ?? [];
  const asks = destinations.flatMap((destination): RequestAction[] => {
    const { to, authority, path, computed } = destination;
    if (!to || !source) return [];
    const before: RequestAction[] = [];
    const use: Use = { stage: 'request', before };
    const match = source.location?.match;
    const rest = computed || match?.kind !== 'prefix' ? '' : wanted.target.slice(match.text.length);
    const target = path.length > 0 ? [...variables.text(path, use), rest] : [wanted.target];
    const ask: Ask = {
      do: 'ask',
      to,
      target,
      method: 'GET',
      take: [],
      cookies: 'never',
      headers: [{ name: 'Host', value: [authority] }],
    };
    const block = { ...source.block, lists: { proxyHeaders: nearest(source, 'proxyHeaders') } };
    // The variables that choose among several destinations get their values in the script, so the choice waits for it.
    const actions = aroundAsk(lowering, context, block, ask).map((action): RequestAction =>
      action.do === 'ask' ? { ...action, when: all(action.when, givenCondition(lowering, destination, use)) } : action,
    );
    const at = actions.findIndex((action) => action.do === 'ask');
    return actions.toSpliced(at, 0, ...before);
  });
  const unusable = !source || program.closed.has(source.block) || asks.length === 0;
  const prepare = unusable ? [closedBy(wanted.place)] : [{ do: 'assume-answer', status: 0 } as const, ...asks];
  const needs = `the consent of ${wanted.target}, which ${describe(wanted.place)} asks`;
  return [{ needs, prepare, passed: AUTHORIZED, after: [], refusals: authRefusals() }];
}

/** The checks that a context has from snippets, beside `others` that its annotations ask for. */
export function checksIn(lowering: Lowering, context: Context, others: { count: number; asks: boolean }): Check[] {
  const holder = holderOf(context);
  const { allowList, denyList, satisfy } = holder.settings;
  const wanted = optionOf(holder, 'authRequest');
  const demanded = wanted === lowering.program.ownersDemands?.options.authRequest;
  const inherited = wanted === optionOf(lowering.program.server, 'authRequest');
  const auth = authRequestCheck(
    lowering,
    holder,
    (holder.inRoute && demanded) || (others.asks && inherited) ? undefined : wanted,
  );
  const overridden = holder.inRoute && lowering.program.likeNginx && Boolean(allowList ?? denyList);
  const rules = nearest(holder, 'addresses', overridden);
  // The annotation's own "deny all" comes first, so nginx never gets to the snippet's rules.
  const reached = overridden && allowList && rules === lowering.program.route.block.lists.addresses ? [] : rules;
  const orElse = satisfy === 'any' && others.count + auth.length > 0;
  const replaced = !orElse && holder.block.limitExcept?.body.lists.addresses && isRestrictedMethod(holder);
  return [...addressCheck(reached, orElse, replaced || undefined), ...auth];
}

/** `limit_req` and `limit_conn`. A zone is shared by all the routes that name it in the same way. */
export const MAX_LIMIT_KEYS = 3;

/** The zones of a context, in one group for each key. */
export function limitGroups(program: Program, context: Context) {
  const wanted = nearest(context, 'limits').flatMap((limit) => {
    const zone = program.zones.get(limit.zone);
    return zone ? { ...limit, ...zone, id: JSON.stringify(zone.key ?? null) } : [];
  });
  return [...new Set(wanted.map(({ id }) => id))].map((id) => wanted.filter((each) => each.id === id));
}

export function limitActions({ program, variables }: Lowering, context: Context): RequestAction[] {
  const { limitTableSize: size, limitStatusCode } = program.server.settings;
  const status = optionOf(context, 'limitStatus') ?? limitStatusCode;
  const groups = limitGroups(program, context).slice(0, MAX_LIMIT_KEYS);
  return groups.flatMap((wanted, counter): RequestAction[] => {
    const rates = wanted.flatMap(({ rate, burst }) =>
      rate ? { limit: burst + 1, period: Math.min(Math.ceil((1000 * (burst + 1)) / rate), 86_400_000) } : [],
    );
    const before: RequestAction[] = [];
    const key = wanted[0]?.key && variables.text(wanted[0].key, { stage: 'request', before });
    const connections = wanted.find(({ rate }) => !rate);
    const limits = {
      name: `${safeName(wanted.map(({ zone, burst }) => `${zone}.${burst}`).join('.'))}:${key ? 'keyed-' : ''}zone`,
      key,
      counter,
      size,
      rates: rates.slice(0, 2),
      concurrent: connections && { limit: connections.burst, status },
      status,
      attempts: undefined,
    };
    return [...before, { do: 'limit', limits, needs: 'room under the limits of its snippets' }];
  });
}

const TRUSTED_HOPS = [1, 2, 3, 4];

/** `set_real_ip_from`: the client's address is what a trusted proxy says. */
export function addressActions(context: Context): RequestAction[] {
  const ranges = nearest(context, 'trustedProxies');
  if (ranges.length === 0) return [];
  const sent = header(optionOf(context, 'addressHeader') ?? 'X-Real-IP', 'sent');
  const name = 'X-Forwarded-For';
  const hops = optionOf(context, 'addressRecursive') ? TRUSTED_HOPS : [1];
  const address = [connection('address')];
  return under(all(addressIn(ranges), present(sent), not(present(variable('address_taken')))), [
    { do: 'set-header', name, value: [sent] },
    ...hops.map((fromEnd): RequestAction => ({ do: 'set-address', header: name, fromEnd, when: addressIn(ranges) })),
    { do: 'set-header', name, value: address },
    { do: 'set-header', name: 'X-Real-IP', value: address, when: present(header('x-real-ip')) },
    set('address_taken', ['1']),
  ]);
}
