import type { ByteSet } from './byte-set.ts';
import type { Tree } from './tree.ts';

/** Plain text that every match must have, in lower case. An index uses it to pass over patterns without running them. */
export interface Literals {
  /** What the whole input begins with. */
  readonly prefix: string;
  /** Of each list, the input holds at least one text. */
  readonly required: readonly (readonly string[])[];
}

const MOST_REQUIRED = 8;
const MOST_CHARS = 3;

const foldedChar = (code: number): string => String.fromCharCode(code >= 0x41 && code <= 0x5a ? code + 32 : code);

/** The characters of a set, when case is ignored. None if they are too many to be worth looking for. */
function fewChars(set: ByteSet): string[] {
  const chars: string[] = [];
  for (let code = set.indexOf(1); code >= 0; code = set.indexOf(1, code + 1)) {
    const char = foldedChar(code);
    if (!chars.includes(char) && chars.push(char) > MOST_CHARS) return [];
  }
  return chars;
}

export function literalsOf(tree: Tree): Literals {
  const required: string[][] = [];
  let [prefix, run] = ['', ''];
  let state: 'start' | 'prefix' | 'rest' = 'start';

  const endRun = (): void => {
    if (state === 'prefix') prefix = run;
    else if (run !== '') required.push([run]);
    [state, run] = ['rest', ''];
  };
  const visit = (node: Tree): void => {
    switch (node.kind) {
      case 'byte':
      case 'set': {
        const chars = node.kind === 'byte' ? [foldedChar(node.code)] : fewChars(node.set);
        if (chars.length === 1) run += chars[0];
        else endRun();
        if (chars.length > 1) required.push(chars);
        return;
      }
      case 'anchor':
        if (node.at === 'start' && state === 'start' && run === '') state = 'prefix';
        return;
      case 'look':
        return;
      case 'sequence':
        return node.items.forEach(visit);
      case 'group':
      case 'atomic':
        return visit(node.body);
      case 'repeat':
        // The first round joins what came before it.
        if (node.min > 0) visit(node.body);
        return node.min === 1 && node.max === 1 ? undefined : endRun();
      case 'choice': {
        endRun();
        const branches = node.items.map(longestRequired);
        if (branches.every((texts) => texts.length > 0)) required.push(branches.flat());
        return;
      }
      case 'reference':
        return endRun();
    }
  };
  visit(tree);
  endRun();
  return { prefix, required: required.sort((a, b) => shortest(b) - shortest(a)).slice(0, MOST_REQUIRED) };
}

const shortest = (texts: readonly string[]): number =>
  texts.reduce((least, text) => Math.min(least, text.length), Infinity);

function longestRequired(branch: Tree): readonly string[] {
  const { prefix, required } = literalsOf(branch);
  const [best] = required;
  return best && shortest(best) >= prefix.length ? best : prefix === '' ? [] : [prefix];
}

/** The same for a pattern that only RE2 can read: at most the text up to its first slash, as in `^example\.com/…`. */
export function literalsOfText(pattern: string): Literals {
  const head = /^\^((?:[\w-]|\\[.*-])*\/)(?![*?{+])/.exec(pattern)?.[1] ?? '';
  let [depth, isOneBranch] = [0, !/\\[QE]/.test(pattern)];
  for (const [token] of pattern.matchAll(/\\[^]|\[\^?\]?(?:\[:\^?\w+:\]|\\[^]|[^\]])*\]|[()|]/g)) {
    if (token === '(') depth++;
    else if (token === ')') depth--;
    else if (token === '|' && depth === 0) isOneBranch = false;
  }
  return { prefix: isOneBranch ? head.replaceAll('\\', '').toLowerCase() : '', required: [] };
}
