import type { Scope } from '../config/scope.ts';
import type { Stream } from '../core/stream.ts';
import type {
  Convert,
  ConverterKeyword,
  Evaluate,
  Fetcher,
  FetchKeyword,
  Needs,
  SampleOf,
  SampleType,
} from './sample.ts';

/** Reads `name(<a>[,<b>])`: what comes after the first bracket is optional, and `…` stands for any number more. */
function parseSignature(signature: string): { name: string; args: string; arity: [number, number] } {
  const open = signature.indexOf('(');
  if (open < 0) return { name: signature, args: '', arity: [0, 0] };
  const args = signature.slice(open);
  const count = (text: string): number => text.split('<').length - 1;
  const arity: [number, number] = [count(args.split('[')[0]!), args.includes('…') ? Infinity : count(args)];
  return { name: signature.slice(0, open), args, arity };
}

/** A fetch with arguments: `fetchWith('be_conn([<backend>])', 'sint', 'backend', doc, ([name], scope) => (stream) => …)`. */
export function fetchWith<T extends SampleType>(
  signature: string,
  type: T,
  needs: Needs,
  doc: string,
  compile: (args: readonly string[], scope: Scope) => Evaluate<SampleOf[T]> | Fetcher<SampleOf[T]>,
): FetchKeyword {
  return { ...parseSignature(signature), type, needs, doc, compile };
}

/** A fetch without arguments. */
export function fetchOf<T extends SampleType>(
  name: string,
  type: T,
  needs: Needs,
  doc: string,
  evaluate: Evaluate<SampleOf[T]>,
): FetchKeyword {
  return fetchWith(name, type, needs, doc, () => evaluate);
}

/** A converter with arguments. */
export function converterWith<From extends SampleType, To extends SampleType | 'same'>(
  signature: string,
  input: From,
  type: To,
  doc: string,
  compile: (args: readonly string[], scope: Scope) => Convert<SampleOf[From], SampleOf[To extends 'same' ? From : To]>,
): ConverterKeyword {
  return { ...parseSignature(signature), input, type, doc, compile: compile as unknown as ConverterKeyword['compile'] };
}

/** A converter without arguments. */
export function converterOf<From extends SampleType, To extends SampleType>(
  name: string,
  input: From,
  type: To,
  doc: string,
  convert: Convert<SampleOf[From], SampleOf[To]>,
): ConverterKeyword {
  return { name, args: '', arity: [0, 0], input, type, doc, compile: () => convert as Convert };
}

/** The row, and a copy of it for each of its other names. */
export function withAliases<Row extends FetchKeyword | ConverterKeyword>(row: Row, ...names: string[]): Row[] {
  return [row, ...names.map((name) => ({ ...row, name, acls: undefined, doc: `Another name for \`${row.name}\`.` }))];
}

/** Adds the ACL keywords `prefix_beg`, `prefix_dir` and so on. */
export function withTextAcls(row: FetchKeyword, ...prefixes: string[]): FetchKeyword {
  const methods = ['beg', 'dir', 'dom', 'end', 'len', 'reg', 'sub'] as const;
  const pairs = prefixes.flatMap((prefix) => methods.map((method) => [`${prefix}_${method}`, method] as const));
  return { ...row, acls: Object.fromEntries(pairs) };
}

/** For a fetch whose answer may differ once more bytes have come: a content rule that it leaves undecided waits. */
export function mayChange(stream: Stream): undefined {
  if (stream.inspecting) stream.setWantsMore(true);
  return undefined;
}
