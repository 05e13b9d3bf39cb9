import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { Scope } from '../../../config/scope.ts';
import { compileFormat } from '../../../expressions/compile.ts';
import { headerValues } from '../../../expressions/fetches/headers.ts';
import { compileRegex } from '../../../expressions/regex/regex.ts';
import { COMPARISONS } from '../../../expressions/text.ts';
import type { Response } from '../../../protocols/http/message.ts';
import { DEFAULT_EXPECT, type ExpectOptions, fail, parseExpect, succeed } from './expect.ts';
import type { Probe } from './probe.ts';
import type { CheckResult } from './result.ts';
import { type CheckRule, implicitStep } from './step.ts';

interface Match {
  readsBody: boolean;
  test(probe: Probe, response: Response): boolean;
}

function statusMatch(text: string): Match {
  const ranges = text.split(',').map((range) => {
    const [, low, high = low] = /^(\d+)(?:-(\d+))?$/.exec(range) ?? [];
    if (!(Number(low) <= Number(high))) throw new ConfigError(`'${range}' is not a status or a range such as 200-399`);
    return [Number(low), Number(high)] as const;
  });
  return { readsBody: false, test: (_, { status }) => ranges.some(([low, high]) => status >= low && status <= high) };
}

type TextTest = (text: string, probe: Probe) => boolean;

/** Reads `name|name-lf [-m <method>] <pattern>`, or the same for a value. */
function readTextTest(part: 'name' | 'value', args: Args, scope: Scope): TextTest {
  const isFormat = args.oneOf([part, `${part}-lf`]) !== part;
  const method = args.accept('-m') ? args.oneOf(['str', 'beg', 'end', 'sub', 'reg']) : 'str';
  const pattern = args.next('a pattern');
  if (method === 'reg') {
    if (isFormat) throw new ConfigError(`'${part}-lf' cannot go with '-m reg'`);
    const regex = compileRegex(pattern, part === 'name');
    return (text) => regex.test(text);
  }
  const format = isFormat ? compileFormat(pattern, scope, 'text') : null;
  return (text, probe) => {
    const wanted = format ? format(probe.stream) : pattern;
    return COMPARISONS[method](text, part === 'name' ? wanted.toLowerCase() : wanted);
  };
}

function headerMatch(whole: boolean, args: Args, scope: Scope): Match {
  const name = readTextTest('name', args, scope);
  const value = args.peek()?.startsWith('value') ? readTextTest('value', args, scope) : null;

  return {
    readsBody: false,
    test: (probe, { headers }) =>
      headers.list.some(
        (text, index) =>
          index % 2 === 0 &&
          name(text, probe) &&
          (!value || headerValues(headers, text, !whole).some((item) => value(item, probe))),
      ),
  };
}

function readMatch(args: Args, scope: Scope): Match {
  const kind = args.oneOf(['status', 'rstatus', 'hdr', 'fhdr', 'string', 'rstring', 'string-lf']);
  if (kind === 'hdr' || kind === 'fhdr') return headerMatch(kind === 'fhdr', args, scope);
  const pattern = args.next('a pattern');
  if (kind === 'status') return statusMatch(pattern);
  if (kind === 'string') return { readsBody: true, test: ({ text }) => text.includes(pattern) };
  if (kind === 'string-lf') {
    const format = compileFormat(pattern, scope, 'text');
    return { readsBody: true, test: ({ text, stream }) => text.includes(format(stream)) };
  }
  const regex = compileRegex(pattern);
  const readsBody = kind === 'rstring';
  return { readsBody, test: (probe, { status }) => regex.test(readsBody ? probe.text : `${status}`) };
}

/** Undefined while more of the body could change the outcome. */
function judge(
  probe: Probe,
  response: Response,
  rule: CheckRule,
  options: ExpectOptions,
  match: Match,
): CheckResult | undefined {
  const { server, isComplete, input } = probe;
  const code = response.status;
  const failure = (status: 'L7STS' | 'L7RSP', info: string): CheckResult =>
    fail(probe, options, rule.comment, { status, code, info });
  if (code === 404 && probe.plan.disablesOn404 && server.isUp) return { status: 'L7OKC', code };
  if (match.readsBody && (input.size === 0 || input.size < options.minimum)) {
    if (!isComplete) return undefined;
    if (input.size === 0) return failure('L7RSP', 'HTTP content check could not find a response body');
  }
  const found = match.test(probe, response);
  if (match.readsBody && !found && !isComplete && options.minimum < 0) return undefined;
  if (found !== options.negated) return succeed(probe, options, { code });
  if (!match.readsBody) return failure('L7STS', response.reason);
  return failure('L7RSP', found ? 'HTTP check matched unwanted content' : 'HTTP content check did not match');
}

async function expect(probe: Probe, rule: CheckRule, options: ExpectOptions, match: Match): Promise<CheckResult> {
  for (; ; await probe.change()) {
    const { response } = probe.stream;
    const result = response && judge(probe, response, rule, options, match);
    if (result) return result;
    if (probe.error !== null) return { status: 'SOCKERR', info: probe.error };
    if (probe.ended) return { status: 'SOCKERR' };
    if (probe.expired) return { status: options.timeoutStatus };
  }
}

export function parseHttpExpect(args: Args, scope: Scope): Omit<CheckRule, 'number'> {
  const { options, match } = parseExpect(args, scope, readMatch);
  return { kind: 'expect', comment: options.comment, run: (probe, rule) => expect(probe, rule, options, match) };
}

const SUCCESS_OR_REDIRECT = statusMatch('200-399');
export const DEFAULT_HTTP_EXPECT = implicitStep('expect', (probe, rule) =>
  expect(probe, rule, DEFAULT_EXPECT, SUCCESS_OR_REDIRECT),
);
