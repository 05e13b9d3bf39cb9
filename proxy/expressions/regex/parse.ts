import { addOtherCase, type ByteSet, complement, escapeClass, posixClass, propertyClass } from './byte-set.ts';
import type { Pattern, Tree } from './tree.ts';

/** What these stand for is itself a pattern. */
const SHORTHANDS = {
  N: String.raw`[^\n]`,
  R: String.raw`(?>\r\n|\v)`,
  Z: String.raw`(?=\n?\z)`,
  any: String.raw`[\0-\xff]`,
  lineStart: String.raw`\A|(?<=\n)(?!\z)`,
  lineEnd: String.raw`(?![^\n])`,
};
const ANCHORS = { A: 'start', G: 'start', z: 'end', b: 'word-edge', B: 'no-word-edge' } as const;
const CONTROLS: Readonly<Record<string, number>> = { a: 7, b: 8, e: 27, f: 12, n: 10, r: 13, t: 9 };
const REPEATS: Readonly<Record<string, string>> = { '*': '0,', '+': '1,', '?': '0,1' };
/** As in PCRE. Everything that walks a tree recurses. */
const MAX_DEPTH = 250;

/** Reads a pattern in PCRE's syntax, over bytes. */
export function parsePattern(pattern: string, ignoreCase: boolean): Pattern {
  return new Parser(pattern, ignoreCase).run();
}

// Trees are never changed, so the parts that nearly every pattern has are shared by all.
const shorthands: Partial<Record<keyof typeof SHORTHANDS, Tree>> = {};
const lettersInEitherCase: Tree[] = [];

function shorthand(name: keyof typeof SHORTHANDS): Tree {
  return (shorthands[name] ??= parsePattern(SHORTHANDS[name], false).tree);
}

function eitherCase(code: number): Tree {
  const set = new Uint8Array(256);
  set[code] = set[code ^ 0x20] = 1;
  return { kind: 'set', set };
}

class Parser {
  private readonly groupNames = new Map<string, number>();
  private readonly pattern: string;
  private at = 0;
  private options: string;
  private groups = 0;
  private depth = 0;

  constructor(pattern: string, ignoreCase: boolean) {
    this.pattern = pattern.replace(
      /\\Q([^]*?)(?:\\E|$)|\\E|(\\[^])/g,
      (_, quoted?: string, other?: string) => other ?? (quoted ?? '').replace(/\W/g, '\\$&'),
    );
    this.options = ignoreCase ? 'i' : '';
  }

  run(): Pattern {
    const tree = this.alternatives();
    if (this.at < this.pattern.length) throw new Error("it has a ')' too many");
    return { tree, groupCount: this.groups, groupNames: this.groupNames };
  }

  private take(sticky: RegExp): RegExpExecArray | null {
    sticky.lastIndex = this.at;
    const match = sticky.exec(this.pattern);
    if (match) this.at = sticky.lastIndex;
    return match;
  }

  private has(option: string): boolean {
    return this.options.includes(option);
  }

  private skipComments(): void {
    this.take(this.has('x') ? /(?:[\t-\r ]|#[^\n]*|\(\?#[^)]*\))*/y : /(?:\(\?#[^)]*\))*/y);
  }

  private alternatives(): Tree {
    let items: Tree[] = [];
    const branches: Tree[] = [];
    for (this.skipComments(); this.at < this.pattern.length && this.pattern[this.at] !== ')'; this.skipComments()) {
      if (this.take(/\|/y)) {
        branches.push({ kind: 'sequence', items });
        items = [];
      } else {
        const item = this.repeated(this.atom());
        if (item) items.push(item);
      }
    }
    const last: Tree = { kind: 'sequence', items };
    return branches.length === 0 ? last : { kind: 'choice', items: [...branches, last] };
  }

  private repeated(body: Tree | null): Tree | null {
    this.skipComments();
    const [, sign, manner] = this.take(/([*+?]|\{\d+(?:,\d*)?\})([?+]?)/y) ?? [];
    if (sign === undefined) return body;
    if (body === null || body.kind === 'anchor') throw new Error(`there is nothing to repeat before '${sign}'`);
    const [low, high = low] = (REPEATS[sign] ?? sign.slice(1, -1)).split(',');
    const [min, max] = [Number(low), high === '' ? Infinity : Number(high)];
    if (max < min) throw new Error(`the numbers in ${sign} are out of order`);
    if (manner === '+') return { kind: 'atomic', body: { kind: 'repeat', body, min, max, lazy: false } };
    return { kind: 'repeat', body, min, max, lazy: (manner === '?') !== this.has('U') };
  }

  /** Null for a change of options. */
  private atom(): Tree | null {
    const char = this.pattern.charAt(this.at++);
    if (char === '(') return this.group();
    if (char === '[') return { kind: 'set', set: this.characterClass() };
    if (char === '\\') return this.escape();
    if (char === '.') return shorthand(this.has('s') ? 'any' : 'N');
    if (char === '^') return this.has('m') ? shorthand('lineStart') : { kind: 'anchor', at: 'start' };
    if (char === '$') return shorthand(this.has('m') ? 'lineEnd' : 'Z');
    if ('*+?'.includes(char)) throw new Error(`there is nothing to repeat before '${char}'`);
    return this.literal(char.charCodeAt(0));
  }

  private literal(code: number): Tree {
    if (!this.has('i') || !/[A-Za-z]/.test(String.fromCharCode(code))) return { kind: 'byte', code };
    return (lettersInEitherCase[code] ??= eitherCase(code));
  }

  private group(): Tree | null {
    const outer = this.options;
    const name = this.take(/\?P=(\w+)\)/y)?.[1];
    if (name) return this.reference(name);
    const change = this.take(/\?(\^?)([imsxUJ]*)(?:-([imsxUJ]*))?([:)])/y);
    if (change) {
      const kept = change[1] ? '' : outer;
      this.options = (kept + change[2]).replace(new RegExp(`[${change[3] ?? ''}]`, 'g'), '');
      if (change[4] === ')') return null;
    }
    const opening = change ? '?:' : (this.take(/\?(?:<?[=!]|>)/y)?.[0] ?? this.capture());
    if (++this.depth > MAX_DEPTH) throw new Error(`its groups are more than ${MAX_DEPTH} deep`);
    const body = this.alternatives();
    this.depth--;
    if (!this.take(/\)/y)) throw new Error("it lacks a ')'");
    this.options = outer;
    if (typeof opening === 'number') return { kind: 'group', number: opening, body };
    if (opening === '?:') return body;
    if (opening === '?>') return { kind: 'atomic', body };
    return { kind: 'look', body, behind: opening.includes('<'), negated: opening.includes('!') };
  }

  private capture(): number {
    const number = ++this.groups;
    const [, angled, quoted] = this.take(/\?(?:P?<(\w+)>|'(\w+)')/y) ?? [];
    const name = angled ?? quoted;
    if (name) this.groupNames.set(name, number);
    else if (this.take(/[?*]/y)) throw new Error('recursion, conditions, branch resets and verbs are not supported');
    return number;
  }

  private reference(group: number | string): Tree {
    return { kind: 'reference', group, ignoreCase: this.has('i') };
  }

  private escape(): Tree {
    const letter = this.take(/[AGzbBNRZ]/y)?.[0] as keyof typeof ANCHORS | 'N' | 'R' | 'Z' | undefined;
    if (letter === 'N' || letter === 'R' || letter === 'Z') return shorthand(letter);
    if (letter) return { kind: 'anchor', at: ANCHORS[letter] };
    const number = this.take(/([1-9])(?!\d\d)|g(-?\d+)|g\{(-?\d+)\}/y);
    if (number) {
      const group = Number(number[1] ?? number[2] ?? number[3]);
      return this.reference(group < 0 ? this.groups + 1 + group : group);
    }
    const [, braced, quoted] = this.take(/[kg]\{(\w+)\}|k[<'](\w+)[>']/y) ?? [];
    const name = braced ?? quoted;
    if (name) return this.reference(name);
    const member = this.escapedMember();
    return typeof member === 'number' ? this.literal(member) : { kind: 'set', set: member };
  }

  /** What may follow a backslash inside a class as well as outside. */
  private escapedMember(): number | ByteSet {
    const numeric = this.take(/x\{([\da-fA-F]+)\}|x([\da-fA-F]{0,2})|o\{([0-7]+)\}|([0-7]{1,3})|c([ -~])/y);
    if (numeric) {
      const [, braced, hex, bracedOctal, octal, control] = numeric;
      if (control) return control.toUpperCase().charCodeAt(0) ^ 0x40;
      const code = (bracedOctal ?? octal) ? parseInt(bracedOctal ?? octal!, 8) : parseInt(`0${braced ?? hex}`, 16);
      if (code > 255) throw new Error('a character code is above 255');
      return code;
    }
    const property = this.take(/([pP])(?:([A-Z])|\{(\^?)(\w+)\})/y);
    if (property) {
      const set = propertyClass(property[2] ?? property[4]!);
      return (property[1] === 'P') === (property[3] === '^') ? set : complement(set);
    }
    const char = this.pattern[this.at++];
    if (char === undefined) throw new Error('it ends in a backslash');
    if (!/[a-z]/i.test(char)) return char.charCodeAt(0);
    const member = CONTROLS[char] ?? escapeClass(char);
    if (member === undefined) throw new Error(`'\\${char}' is not supported`);
    return member;
  }

  private classMember(): number | ByteSet {
    const posix = this.take(/\[:(\^?)(\w+):\]/y);
    if (posix) return posix[1] ? complement(posixClass(posix[2]!)) : posixClass(posix[2]!);
    const char = this.pattern[this.at++];
    if (char === undefined) throw new Error("it lacks a ']'");
    return char === '\\' ? this.escapedMember() : char.charCodeAt(0);
  }

  private characterClass(): ByteSet {
    const negated = this.take(/\^/y);
    const set = new Uint8Array(256);
    do {
      const low = this.classMember();
      if (typeof low === 'number') {
        const high = this.take(/-(?!\])/y) ? this.classMember() : low;
        if (typeof high !== 'number' || high < low) throw new Error('a range in a class is out of order');
        set.fill(1, low, high + 1);
      } else {
        low.forEach((member, code) => (set[code] = set[code]! | member));
      }
    } while (!this.take(/\]/y));
    if (this.has('i')) addOtherCase(set);
    return negated ? complement(set) : set;
  }
}
