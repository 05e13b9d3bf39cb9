import { randomFillSync } from 'node:crypto';

/** What passes from span to span, and between processes in the W3C headers. */
export interface SpanContext {
  /** Empty, like `spanId`, where a request brought baggage or nothing at all. */
  readonly traceId: string;
  readonly spanId: string;
  readonly sampled: boolean;
  readonly remote: boolean;
  readonly traceState: string;
  /** As in the header. */
  baggage: string;
}

const TRACE_PARENT = /^(?!ff)[\da-f]{2}-(?!0{32})[\da-f]{32}-(?!0{16})[\da-f]{16}-[\da-f]{2}(?:$|(?<!^00.*)-)/;
const MAX_TRACE_STATE = 512;
const MAX_BAGGAGE = 8192;

export function parseContext(parent = '', state = '', baggage = ''): SpanContext {
  const valid = TRACE_PARENT.test(parent);
  return {
    traceId: valid ? parent.slice(3, 35) : '',
    spanId: valid ? parent.slice(36, 52) : '',
    sampled: valid && (parseInt(parent[54]!, 16) & 1) === 1,
    remote: valid,
    traceState: valid && state.length <= MAX_TRACE_STATE ? state : '',
    baggage: baggage.length <= MAX_BAGGAGE ? baggage : '',
  };
}

export function formatTraceParent({ traceId, spanId, sampled }: SpanContext): string {
  return `00-${traceId}-${spanId}-${sampled ? '01' : '00'}`;
}

const keyOf = (member: string): string => member.split('=', 1)[0]!.trim();

/** The value for a key in a `tracestate` or `baggage` list, as it is written there. */
export function findMember(list: string, key: string): string | undefined {
  const member = list.split(',').find((each) => keyOf(each) === key);
  return member?.slice(member.indexOf('=') + 1).trim();
}

/** `value` must be escaped already. An item that would make the list too long is left out. */
export function withBaggage(list: string, key: string, value: string): string {
  const others = list === '' ? [] : list.split(',').filter((member) => keyOf(member) !== key);
  const longer = [...others, `${key}=${value}`].join();
  return longer.length <= MAX_BAGGAGE ? longer : list;
}

const randomBytes = Buffer.allocUnsafeSlow(2048);
let digits = '';
let used = 0;

/** Hex digits from a stock, since one call into the random generator for each id would cost more than the span. */
export function randomId(length: 16 | 32): string {
  if (used + length > digits.length) {
    digits = randomFillSync(randomBytes).toString('hex');
    used = 0;
  }
  return digits.slice(used, (used += length));
}
