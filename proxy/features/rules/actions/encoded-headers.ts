import { type ActionKeyword, HTTP_SETS } from '../../../core/action.ts';
import { Verdict } from '../../../core/rule.ts';
import { compileBinary } from '../../../expressions/compile.ts';
import { type Headers, isToken } from '../../../protocols/http/headers.ts';
import { ProtocolError, Reader } from '../../../protocols/varint.ts';
import { compileNameTest, deleteMatching, fits, headersOf, rewriteFailed } from '../rewrite.ts';
import { followHost } from '../target.ts';

/** Reads what `req.hdrs_bin` writes: names and values, each after its length, up to an empty name. */
function decode(bytes: Buffer, hasValues = true): [string, string][] | null {
  const fields: [string, string][] = [];
  const reader = new Reader(bytes);
  try {
    for (let name; !reader.done && (name = reader.string()) !== '';) {
      if (!isToken(name)) return null;
      fields.push([name.toLowerCase(), hasValues ? reader.string() : '']);
    }
  } catch (error) {
    if (error instanceof ProtocolError) return null;
    throw error;
  }
  return fields;
}

function writer(name: string, prepare: (headers: Headers, name: string) => void, doc: string): ActionKeyword {
  return {
    name,
    args: '<expression> [prefix <text>]',
    sets: HTTP_SETS,
    doc,
    compile(args, scope) {
      const evaluate = compileBinary(args.next('an expression'), scope);
      const prefix = args.accept('prefix') ? args.next('a prefix').toLowerCase() : '';
      const ofRequest = scope.phase === 'httpRequest';
      return (stream) => {
        const bytes = evaluate(stream);
        if (!bytes) return Verdict.Next;
        const fields = decode(bytes)?.filter(([each]) => each.startsWith(prefix));
        if (!fields) return rewriteFailed(stream);
        const headers = headersOf(stream, ofRequest);
        for (const [each] of fields) prepare(headers, each);
        if (!fits(stream, headers, fields.flat().join('  ').length)) return rewriteFailed(stream);
        for (const [each, value] of fields) headers.add(each, value);
        const host = ofRequest ? fields.findLast(([each]) => each === 'host') : undefined;
        return host ? followHost(stream, host[1]) : Verdict.Next;
      };
    },
  };
}

const REMOVER: ActionKeyword = {
  name: 'del-headers-bin',
  args: '<expression> [-m str|beg|end|sub]',
  sets: HTTP_SETS,
  doc: 'Removes the headers that match any of a list of names, each of which follows its length.',
  compile(args, scope) {
    const evaluate = compileBinary(args.next('an expression'), scope);
    const method = args.accept('-m') ? args.oneOf(['str', 'beg', 'end', 'sub']) : 'str';
    const ofRequest = scope.phase === 'httpRequest';
    return (stream) => {
      const bytes = evaluate(stream);
      const names = bytes ? decode(bytes, false) : [];
      if (!names) return rewriteFailed(stream);
      for (const [name] of names) deleteMatching(headersOf(stream, ofRequest), compileNameTest(name, method));
      return Verdict.Next;
    };
  },
};

export const ENCODED_HEADER_ACTIONS: readonly ActionKeyword[] = [
  REMOVER,
  writer('add-headers-bin', () => {}, 'Adds headers that are encoded as by `req.hdrs_bin`, or those with a prefix.'),
  writer(
    'set-headers-bin',
    (headers, name) => headers.delete(name),
    'Like `add-headers-bin`, but replaces headers of the same names.',
  ),
];
