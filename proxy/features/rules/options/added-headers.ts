import { Args } from '../../../config/args.ts';
import type { ProxyKeyword } from '../../../config/keywords.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { Scope } from '../../../config/scope.ts';
import { appendRule, Verdict } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import { compileCondition, compileFormat } from '../../../expressions/compile.ts';
import { fetchOf } from '../../../expressions/rows.ts';
import type { IpAddress } from '../../../io/ip.ts';
import { parseHeaderName, parseWrittenName } from '../rewrite.ts';
import { type AddressHeader, changeSettings, type RuleSettings } from '../settings.ts';
import { notingWorker } from '../../../expressions/worker-only.ts';
import { uniqueId } from '../unique-id.ts';
import { compileForwarded } from './forwarded.ts';

function parseAddressHeader(args: Args, scope: Scope, fetch: 'src' | 'dst'): AddressHeader {
  const option: AddressHeader = { name: null, except: null, ifNone: false };
  scope.phase = 'requestReady';
  while (!args.done) {
    const word = args.oneOf(fetch === 'src' ? ['except', 'header', 'if-none'] : ['except', 'header']);
    if (word === 'header') option.name = parseHeaderName(args);
    else if (word === 'if-none') option.ifNone = true;
    else option.except = compileCondition(new Args(['if', '{', fetch, '--', args.next('a network'), '}']), scope);
  }
  return option;
}

/** The frontend's option and the backend's make one header between them. */
function addAddress(
  stream: Stream,
  front: AddressHeader | null,
  back: AddressHeader | null,
  usualName: string,
  ip: IpAddress | null,
): void {
  if (!ip || front?.except?.(stream) || back?.except?.(stream)) return;
  const { headers } = stream.request!;
  const name = back ? (back.name ?? usualName) : (front?.name ?? usualName);
  if (front?.ifNone !== false && back?.ifNone !== false && headers.has(name)) return;
  headers.add(name, ip.text);
}

function addHeaders(stream: Stream): Verdict {
  const front = stream.frontend.ruleSettings;
  const back = stream.backend.ruleSettings;
  const { headers } = stream.request!;
  const id = uniqueId(stream);
  if (id !== undefined && front.uniqueIdHeader !== null) headers.add(front.uniqueIdHeader, id);
  if (back.forwarded) headers.add('forwarded', back.forwarded(stream));
  if (front.forwardFor || back.forwardFor)
    addAddress(stream, front.forwardFor, back.forwardFor, 'x-forwarded-for', stream.source.ip);
  if (front.originalTo || back.originalTo)
    addAddress(stream, front.originalTo, back.originalTo, 'x-original-to', stream.destination.ip);
  return Verdict.Next;
}

const addsInFrontend = ({ forwardFor, originalTo, uniqueIdFormat }: RuleSettings): boolean =>
  forwardFor !== null || originalTo !== null || uniqueIdFormat !== null;
const leftToBackend = ({ frontend }: Stream): boolean => !addsInFrontend(frontend.ruleSettings);

export function addHeaderRule(proxy: ProxyConfig): void {
  const settings = proxy.ruleSettings;
  const { forwardFor, originalTo, forwarded } = settings;
  if (proxy.kind === 'backend' && (forwardFor || originalTo || forwarded)) {
    appendRule(proxy, 'requestReady', { condition: leftToBackend, action: addHeaders, place: proxy.place });
  } else if (proxy.isFrontend && (addsInFrontend(settings) || (proxy.isBackend && forwarded))) {
    // A listen section can also be the backend of another frontend.
    const condition = proxy.isBackend ? (stream: Stream) => stream.frontend === proxy || leftToBackend(stream) : null;
    appendRule(proxy, 'requestReady', { condition, action: addHeaders, place: proxy.place });
  }
}

export const ADDED_HEADER_KEYWORDS: readonly ProxyKeyword[] = [
  {
    name: 'option forwardfor',
    args: '[except <network>] [header <name>] [if-none]',
    where: 'dfb',
    doc: "Adds the client's address in X-Forwarded-For.",
    negatable: true,
    parse: (proxy, args, scope) =>
      changeSettings(proxy, { forwardFor: args.negated ? null : parseAddressHeader(args, scope, 'src') }),
  },
  {
    name: 'option originalto',
    args: '[except <network>] [header <name>]',
    where: 'dfb',
    doc: 'Adds the address that the client connected to in X-Original-To.',
    negatable: true,
    parse: (proxy, args, scope) =>
      changeSettings(proxy, { originalTo: args.negated ? null : parseAddressHeader(args, scope, 'dst') }),
  },
  {
    name: 'option forwarded',
    args: '[proto] [host] [by] [by_port] [for] [for_port] [<part>-expr <expression>]…',
    where: 'db',
    doc: 'Adds the Forwarded header of RFC 7239, by default with `proto` and `for`.',
    negatable: true,
    parse: (proxy, args, scope) =>
      changeSettings(proxy, { forwarded: args.negated ? null : compileForwarded(args, scope) }),
  },
  {
    name: 'unique-id-format',
    args: '<format>',
    where: 'dfb',
    doc: 'Gives each request an id, for `%ID` and `unique-id-header`; in a backend, each health check.',
    parse(proxy, args, scope) {
      scope.phase = 'httpRequest';
      const [uniqueIdFormat, uniqueIdNeeds] = notingWorker(scope, () =>
        compileFormat(args.next('a format'), scope, 'id'),
      );
      changeSettings(proxy, { uniqueIdFormat, uniqueIdNeeds });
    },
  },
  {
    name: 'unique-id-header',
    args: '<name>',
    where: 'df',
    doc: "Sends the request's id to the server in this header.",
    parse: (proxy, args, scope) => changeSettings(proxy, { uniqueIdHeader: parseWrittenName(args, scope) }),
  },
];

export const UNIQUE_ID_FETCH = fetchOf(
  'unique-id',
  'str',
  'nothing',
  "The request's id, from `unique-id-format`.",
  uniqueId,
);
