import type { Args } from '../../../config/args.ts';
import type { Scope } from '../../../config/scope.ts';
import { compileFormat } from '../../../expressions/compile.ts';
import { compileRegex } from '../../../expressions/regex/regex.ts';
import { requireHex } from '../../../expressions/text.ts';
import { type ExpectOptions, fail, parseExpect, succeed } from './expect.ts';
import type { Probe } from './probe.ts';
import type { CheckResult } from './result.ts';
import { type CheckRule, describeStep } from './step.ts';

const PASSED = { info: '(tcp-check)' };
const fromHex = (text: string): string => Buffer.from(text, 'hex').toString('latin1');

/** The bytes that a pattern or a message stands for. */
function compileBytes(text: string, binary: boolean, isFormat: boolean, scope: Scope): (probe: Probe) => string {
  if (isFormat) {
    const format = compileFormat(text, scope, 'text');
    return (probe) => (binary ? fromHex(format(probe.stream)) : format(probe.stream));
  }
  const bytes = binary ? requireHex(text) : text;
  return () => bytes;
}

export function parseTcpSend(word: string, args: Args, scope: Scope): Omit<CheckRule, 'number'> {
  const bytes = compileBytes(args.next('the data to send'), word.includes('binary'), word.endsWith('-lf'), scope);
  return {
    kind: 'send',
    comment: args.accept('comment') ? args.next('a text') : null,
    run(probe) {
      probe.send(bytes(probe));
      return { status: 'L7OK', ...PASSED };
    },
  };
}

interface Match {
  test(probe: Probe): boolean;
  /** How messages name it after a timeout, and after a wrong answer. */
  awaited: string;
  missed: string;
}

function readMatch(args: Args, scope: Scope): Match {
  const kind = args.oneOf(['string', 'rstring', 'string-lf', 'binary', 'rbinary', 'binary-lf']);
  const pattern = args.next('a pattern');
  const binary = kind.includes('binary');
  if (kind === 'rstring' || kind === 'rbinary') {
    const regex = compileRegex(pattern);
    const awaited = binary ? 'binary regex' : 'regex';
    const subject = (probe: Probe): string => (binary ? probe.input.bytes.toString('hex').toUpperCase() : probe.text);
    return { test: (probe) => regex.test(subject(probe)), awaited, missed: `(${awaited})` };
  }
  const bytes = compileBytes(pattern, binary, kind.endsWith('-lf'), scope);
  const test = (probe: Probe): boolean => probe.text.includes(bytes(probe));
  if (kind === 'string') return { test, awaited: `string '${pattern}'`, missed: `'${pattern}'` };
  if (kind === 'binary') return { test, awaited: `binary '${pattern}'`, missed: '(binary)' };
  const awaited = `log-format ${binary ? 'binary' : 'string'}`;
  return { test, awaited, missed: `(${awaited})` };
}

async function expect(probe: Probe, rule: CheckRule, options: ExpectOptions, match: Match): Promise<CheckResult> {
  const failure = (info: string): CheckResult =>
    fail(probe, options, rule.comment, { status: 'L7RSP', info: `TCPCHK ${info} at step ${rule.number}` });
  for (; ; await probe.change()) {
    const { input, isComplete, error } = probe;
    const where = (): string => describeStep(probe, rule, `expect ${match.awaited}`);
    if (input.size === 0 && error !== null) return { status: 'SOCKERR', info: error + where() };
    if (input.size === 0 && isComplete) return failure('got an empty response');
    if (input.size > 0 && (isComplete || input.size >= options.minimum)) {
      const found = match.test(probe);
      if (found || isComplete || options.minimum >= 0) {
        if (found !== options.negated) return succeed(probe, options, PASSED);
        return failure(`${found ? 'matched unwanted' : 'did not match'} content ${match.missed}`);
      }
    }
    if (probe.expired) return { status: options.timeoutStatus, info: where() };
  }
}

export function parseTcpExpect(args: Args, scope: Scope): Omit<CheckRule, 'number'> {
  const { options, match } = parseExpect(args, scope, readMatch);
  return { kind: 'expect', comment: options.comment, run: (probe, rule) => expect(probe, rule, options, match) };
}
