import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { ProxyKeyword } from '../../../config/keywords.ts';
import type { Module } from '../../../config/language.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { Scope } from '../../../config/scope.ts';
import { parseInteger } from '../../../config/values.ts';
import { type Action, prependRule, Verdict } from '../../../core/rule.ts';
import { compileText } from '../../../expressions/compile.ts';
import { parseCookies } from '../../../expressions/fetches/cookies.ts';
import { converterWith, fetchWith } from '../../../expressions/rows.ts';
import type { ConverterKeyword, FetchKeyword } from '../../../expressions/sample.ts';
import type { Headers } from '../../../protocols/http/headers.ts';
import type { Direction } from '../../../protocols/http/message.ts';
import { capturedHeaders, storeCapture } from '../captures.ts';
import { parseHeaderName } from '../rewrite.ts';
import { type CaptureSlot, changeSettings, ruleState } from '../settings.ts';

const DIRECTIONS = ['request', 'response'] as const;
const SHORT = { request: 'req', response: 'res' };

function parseLength(args: Args): number {
  args.oneOf(['len']);
  return args.integer(1);
}

function addSlot(proxy: ProxyConfig, direction: Direction, slot: CaptureSlot): number {
  const { captures } = proxy.ruleSettings;
  changeSettings(proxy, { captures: { ...captures, [direction]: [...captures[direction], slot] } });
  return captures[direction].length;
}

function parseSlot(args: Args, scope: Scope, direction: Direction): number {
  const proxy = scope.proxy!;
  if (direction === 'request' && args.peek() !== 'id') {
    if (proxy.kind === 'backend')
      throw new ConfigError("a backend has no capture slots: use 'id' to fill a frontend's");
    return addSlot(proxy, direction, { length: parseLength(args), header: null });
  }
  args.oneOf(['id']);
  const id = args.integer();
  if (proxy.isFrontend) {
    scope.link(() => {
      if (!proxy.ruleSettings.captures[direction][id])
        throw new ConfigError(`'${proxy.name}' declares no ${direction} capture slot ${id}`);
    });
  }
  return id;
}

function compileCapture(args: Args, scope: Scope): Action {
  const direction = scope.phase === 'httpRequest' || scope.phase === 'tcpRequest' ? 'request' : 'response';
  const evaluate = compileText(args.next('an expression'), scope);
  const id = parseSlot(args, scope, direction);
  return (stream) => {
    stream.setWantsMore(false);
    const text = evaluate(stream);
    if (stream.wantsMore) return Verdict.More;
    if (text !== undefined) storeCapture(stream, direction, id, text);
    return Verdict.Next;
  };
}

function findCookie(headers: Headers, direction: Direction, prefix: string): string | undefined {
  const inResponse = direction === 'response';
  return parseCookies(headers.getAll(inResponse ? 'set-cookie' : 'cookie'), inResponse)
    .map(({ name, value }) => `${name}=${value}`)
    .find((pair) => pair.startsWith(prefix));
}

export function addCaptureRules(proxy: ProxyConfig): void {
  const { captures, cookieCapture } = proxy.ruleSettings;
  for (const direction of DIRECTIONS) {
    if (!cookieCapture && captures[direction].every(({ header }) => header === null)) continue;
    const slots = captures[direction];
    const field = direction === 'request' ? 'requestCookie' : 'responseCookie';
    const action: Action = (stream) => {
      const { headers } = stream[direction]!;
      for (let id = 0; id < slots.length; id++) {
        const { header } = slots[id]!;
        if (header === null) continue;
        for (let at = headers.indexOf(header); at >= 0; at = headers.indexOf(header, at + 2))
          storeCapture(stream, direction, id, headers.list[at + 1]!);
      }
      if (cookieCapture)
        ruleState(stream)[field] = findCookie(headers, direction, cookieCapture.prefix)?.slice(0, cookieCapture.length);
      return Verdict.Next;
    };
    prependRule(proxy, `${direction}Received`, { condition: null, action, place: proxy.place });
  }
}

const headerKeyword = (direction: Direction): ProxyKeyword => ({
  name: `capture ${direction} header`,
  args: '<name> len <length>',
  where: 'f',
  doc: `Keeps the last ${direction} header of that name for the log, in the next slot.`,
  parse: (proxy, args) => void addSlot(proxy, direction, { header: parseHeaderName(args), length: parseLength(args) }),
});

const slotFetch = (direction: Direction): FetchKeyword =>
  fetchWith(
    `capture.${SHORT[direction]}.hdr(<slot>)`,
    'str',
    'nothing',
    `What a ${direction} capture slot holds.`,
    ([slot]) => {
      const id = parseInteger(slot!);
      return (stream) => capturedHeaders(stream, direction)[id];
    },
  );

const slotConverter = (direction: Direction): ConverterKeyword =>
  converterWith(
    `capture-${SHORT[direction]}(<slot>)`,
    'str',
    'str',
    `Stores the text in a ${direction} capture slot and passes it on.`,
    ([slot]) => {
      const id = parseInteger(slot!);
      return (text, stream) => {
        if (!stream.frontend.ruleSettings.captures[direction][id]) return undefined;
        storeCapture(stream, direction, id, text);
        return text;
      };
    },
  );

export const CAPTURE = {
  global: [
    {
      name: 'tune.http.cookielen',
      args: '<length>',
      doc: 'The most that `capture cookie` may keep (default 63).',
      parse: (global, args) => void (global.maxCookieCapture = args.integer(1)),
    },
  ],
  proxy: [
    ...DIRECTIONS.map(headerKeyword),
    {
      name: 'capture cookie',
      args: '<prefix> len <length>',
      where: 'f',
      doc: 'Keeps for the log the first cookie of the request, and of the response, that begins with this text.',
      parse(proxy, args, scope) {
        const prefix = args.next('a cookie name');
        const length = parseLength(args);
        const most = scope.global.maxCookieCapture;
        if (length > most) scope.warn(`the capture is cut to ${most} bytes; see 'tune.http.cookielen'`);
        changeSettings(proxy, { cookieCapture: { prefix, length: Math.min(length, most) } });
      },
    },
    {
      name: 'declare capture',
      args: 'request|response len <length>',
      where: 'f',
      doc: 'Makes a capture slot for rules to fill.',
      parse: (proxy, args) => void addSlot(proxy, args.oneOf(DIRECTIONS), { header: null, length: parseLength(args) }),
    },
  ],
  actions: [
    {
      name: 'capture',
      args: '<expression> len <length>|id <slot>',
      sets: ['tcpRequest', 'httpRequest', 'httpResponse', 'httpAfterResponse'],
      doc: 'Keeps a value for the log, in a new request slot or in a declared one.',
      compile: compileCapture,
    },
  ],
  fetches: DIRECTIONS.map(slotFetch),
  converters: DIRECTIONS.map(slotConverter),
} satisfies Module;
