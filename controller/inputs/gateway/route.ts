import { type PathMatch, comparablePath, escapePattern, literalLength } from '../../model/path.ts';
import type { Match } from '../../model/routes.ts';
import { byContent, shared } from '../../model/shared.ts';
import { BadValue, checkPattern } from '../../settings/values.ts';
import type { CustomObject } from '../../source/store.ts';
import { ageOf } from '../objects/age.ts';
import type { Fault, Observed } from './conditions.ts';
import { observed } from './gateway.ts';
import {
  type BackendReference,
  type Filter,
  type RouteKind,
  type RuleBody,
  type ValueMatch,
  grpcMatch,
  httpMatch,
  parsed,
  routeSpec,
  ruleBody,
  ruleHead,
} from './specs.ts';

/** One of a rule's matches. A pattern for the path is a condition, under the folder that all its paths share. */
export interface RuleMatch {
  path: PathMatch & { kind: 'exact' | 'prefix' };
  type: 'Exact' | 'PathPrefix' | 'RegularExpression';
  /** The path as the route has it. */
  written: string;
  matches: Match[];
  /** The greater comes first, number by number. */
  rank: number[];
}

export interface RouteRule {
  index: number;
  name: string | undefined;
  matches: RuleMatch[];
  /** Undefined for an invalid rule. Its requests get a 500, or they would go to a rule that lacks its filters. */
  body: RuleBody | undefined;
}

/** A route of any of the five kinds. */
export interface GatewayRoute extends Observed {
  kind: RouteKind;
  age: string;
  hostnames: string[];
  rules: RouteRule[];
  /** Why none of it is valid, or why some of it is not. */
  invalid?: Fault;
  partlyInvalid?: Fault;
}

const ROOT: RuleMatch = {
  path: { kind: 'prefix', text: '/' },
  type: 'PathPrefix',
  written: '/',
  matches: [],
  rank: [],
};
const FRAMING = /^(content-length|transfer-encoding|connection|upgrade|te|trailer|keep-alive)$/i;

function need<T>(result: { value: T } | { fault: string }): T {
  if ('fault' in result) throw new BadValue(result.fault);
  return result.value;
}

/** Patterns must match the whole of a value. */
function whole(pattern: string, at: string): string {
  try {
    checkPattern(pattern);
  } catch (error) {
    throw error instanceof BadValue ? new BadValue(`${at}: ${error.message}`) : error;
  }
  return `^(?:${pattern})$`;
}

/** Of entries with the same name, the first counts. They are sorted, so that routes share the choices that they can. */
function valueMatches(read: 'header' | 'query', entries: ValueMatch[], at: string): Match[] {
  const named = entries.map((entry) => [read === 'header' ? entry.name.toLowerCase() : entry.name, entry] as const);
  return [...new Map(named.reverse())]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, { type, value }]) =>
      type === 'Exact'
        ? { read, name, test: 'equals', text: value }
        : { read, name, test: 'matches', pattern: whole(value, at) },
    );
}

function pathMatch(type: RuleMatch['type'], written: string, at: string): Omit<RuleMatch, 'rank'> {
  if (type === 'RegularExpression') {
    const pattern = written.replace(/^\^/, '');
    const folder = /^(\/[\w-]+)+(?=\/)/.exec(pattern.slice(0, literalLength(pattern)))?.[0] ?? '/';
    const matches: Match[] = [{ read: 'path', test: 'matches', pattern: whole(written, at) }];
    return { path: { kind: 'prefix', text: folder }, type, written, matches };
  }
  if (!/^\/[!-~]*$/.test(written)) throw new BadValue(`${at}: expected a path that begins with /`);
  const text = comparablePath(written);
  const path =
    type === 'Exact'
      ? ({ kind: 'exact', text } as const)
      : ({ kind: 'prefix', text: text.replace(/(.)\/$/, '$1') } as const);
  return { path, type, written, matches: [] };
}

/** The specification's order, with patterns between exact paths and prefixes. */
function ranked(path: Omit<RuleMatch, 'rank'>, method: Match[], headers: Match[], query: Match[]): RuleMatch {
  const order = ['PathPrefix', 'RegularExpression', 'Exact'].indexOf(path.type);
  const length = path.type === 'RegularExpression' ? path.written.length : path.path.text.length;
  return shared({
    ...path,
    matches: [...path.matches, ...method, ...headers, ...query],
    rank: [order, length, method.length, headers.length, query.length],
  });
}

function readHttpMatch(input: unknown, at: string): RuleMatch {
  const { path, method, headers, queryParams } = need(parsed(httpMatch, input, at));
  return ranked(
    pathMatch(path.type, path.value, `${at}.path`),
    method ? [{ read: 'method', test: 'equals', text: method }] : [],
    valueMatches('header', headers, `${at}.headers`),
    valueMatches('query', queryParams, `${at}.queryParams`),
  );
}

/** Thousands of routes have the same match. Only a faulty one is read again, for a message that says where it stands. */
const soundHttpMatch = byContent((input: unknown): RuleMatch | null => {
  try {
    return readHttpMatch(input, '');
  } catch (error) {
    if (error instanceof BadValue) return null;
    throw error;
  }
});

const httpMatchOf = (input: unknown, at: string): RuleMatch => soundHttpMatch(input) ?? readHttpMatch(input, at);

function readGrpcMatch(input: unknown, at: string): RuleMatch {
  const { method: { type = 'Exact', service, method } = {}, headers } = need(parsed(grpcMatch, input, at));
  const part = (text: string | undefined) =>
    text ? (type === 'Exact' ? escapePattern(text) : `(?:${text})`) : '[^/]+';
  const plain = type === 'Exact' && (service || !method);
  const path = plain
    ? pathMatch(method ? 'Exact' : 'PathPrefix', `/${[service, method].filter(Boolean).join('/')}`, `${at}.method`)
    : pathMatch('RegularExpression', `/${part(service)}/${part(method)}`, `${at}.method`);
  const match = ranked(path, [], valueMatches('header', headers, `${at}.headers`), []);
  // The longest service comes first, and then the longest method.
  return { ...match, rank: [0, (service?.length ?? 0) + 1, method?.length ?? 0, headers.length] };
}

function checkFilters(filters: Filter[], matches: RuleMatch[], at: string): void {
  for (const filter of filters) {
    const edits =
      filter.type === 'RequestHeaderModifier'
        ? filter.requestHeaderModifier
        : filter.type === 'ResponseHeaderModifier' && filter.responseHeaderModifier;
    const framing = edits && [...edits.set, ...edits.add].find(({ name }) => FRAMING.test(name))?.name;
    if (framing) throw new BadValue(`${at}: the ${framing} header belongs to the proxy`);
    if (pathEditOf(filter)?.type === 'ReplacePrefixMatch' && matches.some(({ type }) => type !== 'PathPrefix')) {
      throw new BadValue(`${at}: ReplacePrefixMatch needs matches of the type PathPrefix`);
    }
  }
  if (['RequestRedirect', 'URLRewrite'].every((wanted) => filters.some(({ type }) => type === wanted))) {
    throw new BadValue(`${at}: a redirect and a rewrite cannot be combined`);
  }
}

export function pathEditOf(filter: Filter) {
  if (filter.type === 'RequestRedirect') return filter.requestRedirect.path;
  return filter.type === 'URLRewrite' ? filter.urlRewrite.path : undefined;
}

/** All the Services that a rule names, in its filters too. */
export function referencesOf({ body }: RouteRule): BackendReference[] {
  if (!body) return [];
  const inFilters = [body, ...body.backendRefs]
    .flatMap(({ filters }) => filters)
    .flatMap((filter) => {
      if (filter.type === 'ExternalAuth') return filter.externalAuth.backendRef;
      return filter.type === 'RequestMirror' ? filter.requestMirror.backendRef : [];
    });
  return [...body.backendRefs, ...inFilters];
}

function readRule(kind: RouteKind, input: unknown, index: number, faults: string[]): RouteRule {
  const at = `spec.rules[${index}]`;
  const rule: RouteRule = { index, name: undefined, matches: [], body: undefined };
  try {
    const head = need(parsed(ruleHead, input, at));
    rule.name = head.name;
    const read = kind === 'HTTPRoute' ? httpMatchOf : kind === 'GRPCRoute' ? readGrpcMatch : () => ROOT;
    for (const [place, match] of (head.matches.length > 0 ? head.matches : [{}]).entries()) {
      rule.matches.push(read(match, `${at}.matches[${place}]`));
    }
    const body = need(parsed(ruleBody, input, at));
    for (const { filters } of [{ filters: [] }, ...body.backendRefs])
      checkFilters([...body.filters, ...filters], rule.matches, at);
    rule.body = body;
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    faults.push(error.message);
  }
  return { ...rule, matches: rule.matches.slice() };
}

export function readRoute(kind: RouteKind, object: CustomObject): GatewayRoute {
  const route = { ...observed(kind, object), kind, age: ageOf(object.metadata) };
  const result = parsed(routeSpec, object.spec, 'spec');
  if ('fault' in result) {
    return { ...route, hostnames: [], rules: [], invalid: { reason: 'UnsupportedValue', message: `${result.fault}.` } };
  }
  const { hostnames, rules: written } = result.value;
  const faults: string[] = [];
  const rules = (written.length === 0 && kind === 'HTTPRoute' ? [{}] : written).map((rule, index) =>
    readRule(kind, rule, index, faults),
  );
  if (faults.length === 0) return { ...route, hostnames, rules };
  const [reason, message] = ['UnsupportedValue', `${faults.join('; ')}.`];
  return faults.length === rules.length
    ? { ...route, hostnames, rules, invalid: { reason, message } }
    : { ...route, hostnames, rules, partlyInvalid: { reason, message: `Dropped Rule: ${message}` } };
}
