import { Args } from '../../../config/args.ts';
import type { Scope } from '../../../config/scope.ts';
import { compileFormat, compileInteger } from '../../../expressions/compile.ts';
import type { Evaluate, Format } from '../../../expressions/sample.ts';
import type { Probe } from './probe.ts';
import type { CheckResult, CheckStatus } from './result.ts';

/** The words that `tcp-check expect` and `http-check expect` have in common. */
export interface ExpectOptions {
  negated: boolean;
  /** -1 waits for more until there is a match. */
  minimum: number;
  comment: string | null;
  okStatus: CheckStatus;
  errorStatus: CheckStatus | null;
  timeoutStatus: CheckStatus;
  onSuccess: Format | null;
  onError: Format | null;
  code: Evaluate<number> | null;
}

export const DEFAULT_EXPECT: Readonly<ExpectOptions> = {
  negated: false,
  minimum: -1,
  comment: null,
  okStatus: 'L7OK',
  errorStatus: null,
  timeoutStatus: 'L7TOUT',
  onSuccess: null,
  onError: null,
  code: null,
};

export const EXPECT_USAGE =
  '[min-recv <bytes>] [comment <text>] [ok-status|error-status|tout-status <status>] [on-success|on-error <format>] [status-code <expression>] [!]';

function readOption(options: ExpectOptions, args: Args, scope: Scope): boolean {
  if (args.accept('!')) options.negated = !options.negated;
  else if (args.accept('min-recv')) options.minimum = args.integer(-1, scope.global.http.bufferSize);
  else if (args.accept('comment')) options.comment = args.next('a text');
  else if (args.accept('ok-status')) options.okStatus = args.oneOf(['L7OK', 'L7OKC', 'L6OK', 'L4OK']);
  else if (args.accept('error-status')) options.errorStatus = args.oneOf(['L7OKC', 'L7RSP', 'L7STS', 'L6RSP', 'L4CON']);
  else if (args.accept('tout-status')) options.timeoutStatus = args.oneOf(['L7TOUT', 'L6TOUT', 'L4TOUT']);
  else if (args.accept('on-success')) options.onSuccess = compileFormat(args.next('a format'), scope, 'text');
  else if (args.accept('on-error')) options.onError = compileFormat(args.next('a format'), scope, 'text');
  else if (args.accept('status-code')) options.code = compileInteger(args.next('an expression'), scope);
  else return false;
  return true;
}

/** Options may stand before the match and after it. */
export function parseExpect<Match>(
  given: Args,
  scope: Scope,
  readMatch: (args: Args, scope: Scope) => Match,
): { options: ExpectOptions; match: Match } {
  const options = { ...DEFAULT_EXPECT };
  while (readOption(options, given, scope));
  // The mark may also be joined to the word after it.
  const marks = /^!+/.exec(given.peek() ?? '')?.[0].length ?? 0;
  if (marks % 2 === 1) options.negated = !options.negated;
  const args = marks === 0 ? given : new Args([given.next('a match').slice(marks), ...given.rest()]);
  const match = readMatch(args, scope);
  while (readOption(options, args, scope));
  args.end();
  return { options, match };
}

/** `usual` is the result that the step would give without its options. */
export function succeed(probe: Probe, options: ExpectOptions, usual: Omit<CheckResult, 'status'>): CheckResult {
  const code = options.code?.(probe.stream) ?? usual.code;
  return { status: options.okStatus, code, info: options.onSuccess?.(probe.stream) ?? usual.info };
}

export function fail(probe: Probe, options: ExpectOptions, comment: string | null, usual: CheckResult): CheckResult {
  const info = options.onError?.(probe.stream) ?? usual.info ?? '';
  return {
    status: options.errorStatus ?? usual.status,
    code: options.code?.(probe.stream) ?? usual.code,
    info: comment === null ? info : `${info} comment: ${comment}`,
  };
}
