import { addOtherCase, type ByteSet, complement, escapeClass, formatByte, formatSet, posixClass } from './byte-set.ts';

const ASSERTIONS: Readonly<Record<string, string>> = {
  A: '^',
  G: '^',
  z: '$',
  Z: '(?=\\n?$)',
  b: '\\b',
  B: '\\B',
  N: '[^\\n]',
  R: '(?:\\r\\n|[\\n-\\r\\x85])',
};
const CONTROLS: Readonly<Record<string, number>> = { a: 7, b: 8, e: 27, f: 12, n: 10, r: 13, t: 9 };

/**
 * Rewrites a PCRE pattern over bytes for JavaScript, which lacks inline options, POSIX classes, atomic groups and
 * possessive repeats, and reads `.`, `$`, `\s` and case differently. `groupNumbers` says where each group went.
 */
export function translate(pattern: string, ignoreCase: boolean): { regexp: RegExp; groupNumbers: number[] } {
  const translator = new Translator(pattern, ignoreCase);
  const source = translator.run();
  // Every group was given a name, `g1` for the pattern's own and `a1` for an added one; now they are counted.
  const names = [...source.matchAll(/\(\?<([ga]\d+)>/g)].map((match) => match[1]);
  const numbered = source.replace(/\(\?<[ga]\d+>/g, '(').replace(/\\k<([^>]+)>/g, (_, name: string) => {
    const number = names.indexOf(translator.groupNames.get(name) ?? name) + 1;
    if (number === 0) throw new Error('it refers to a group that it does not have');
    return `(?:\\${number})`;
  });
  const groupNumbers = [0, ...names.flatMap((name, index) => (name!.startsWith('g') ? [index + 1] : []))];
  return { regexp: new RegExp(numbered, translator.foldsReferences ? 'i' : ''), groupNumbers };
}

class Translator {
  readonly groupNames = new Map<string, string>();
  /** Letters are spelt out in both cases, but a back-reference can only ignore case by the flag. */
  foldsReferences = false;
  private readonly pattern: string;
  private at = 0;
  private options: string;
  private groups = 0;
  private atomics = 0;

  constructor(pattern: string, ignoreCase: boolean) {
    this.pattern = pattern.replace(
      /\\Q([^]*?)(?:\\E|$)|\\E|(\\[^])/g,
      (_, quoted?: string, other?: string) => other ?? (quoted ?? '').replace(/\W/g, '\\$&'),
    );
    this.options = ignoreCase ? 'i' : '';
  }

  run(): string {
    const source = this.alternatives();
    if (this.at < this.pattern.length) throw new Error("it has a ')' too many");
    return source;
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

  private alternatives(): string {
    let source = '';
    for (this.skipComments(); this.at < this.pattern.length && this.pattern[this.at] !== ')'; this.skipComments()) {
      source += this.take(/\|/y) ? '|' : this.repeated(this.atom());
    }
    return source;
  }

  private repeated(atom: string): string {
    this.skipComments();
    const [, repeat, manner] = this.take(/([*+?]|\{\d+(?:,\d*)?\})([?+]?)/y) ?? [];
    if (repeat === undefined) return atom;
    if (atom === '' || atom === '^') throw new Error(`there is nothing to repeat before '${repeat}'`);
    if (manner === '+') return this.atomic(atom + repeat);
    return atom + repeat + ((manner === '?') === this.has('U') ? '' : '?');
  }

  private atomic(source: string): string {
    const name = `a${++this.atomics}`;
    return `(?:(?=(?<${name}>${source}))\\k<${name}>)`;
  }

  private atom(): string {
    const char = this.pattern[this.at++]!;
    if (char === '(') return this.group();
    if (char === '[') return formatSet(this.characterClass());
    if (char === '\\') return this.escape();
    if (char === '.') return this.has('s') ? '[^]' : '[^\\n]';
    if (char === '^') return this.has('m') ? '(?:^|(?<=\\n)(?!$))' : '^';
    if (char === '$') return this.has('m') ? '(?![^\\n])' : ASSERTIONS.Z!;
    if ('*+?'.includes(char)) throw new Error(`there is nothing to repeat before '${char}'`);
    return this.literal(char.charCodeAt(0));
  }

  private literal(code: number): string {
    const byte = formatByte(code);
    return this.has('i') && /^[a-z]$/i.test(byte) ? `[${byte.toLowerCase()}${byte.toUpperCase()}]` : byte;
  }

  private group(): string {
    const outer = this.options;
    const named = this.take(/\?P=(\w+)\)/y);
    if (named) return this.reference(`n${named[1]}`);
    const change = this.take(/\?(\^?)([imsxUJ]*)(?:-([imsxUJ]*))?([:)])/y);
    if (change) {
      const kept = change[1] ? '' : outer;
      this.options = (kept + change[2]).replace(new RegExp(`[${change[3] ?? ''}]`, 'g'), '');
      if (change[4] === ')') return '';
    }
    const kind = change ? '?:' : (this.take(/\?(?:<?[=!]|>)/y)?.[0] ?? this.capture());
    const body = this.alternatives();
    if (!this.take(/\)/y)) throw new Error("it lacks a ')'");
    this.options = outer;
    return kind === '?>' ? this.atomic(body) : `(${kind}${body})`;
  }

  private capture(): string {
    const id = `g${++this.groups}`;
    const name = this.take(/\?(?:P?<(\w+)>|'(\w+)')/y);
    if (name) this.groupNames.set(`n${name[1] ?? name[2]}`, id);
    else if (this.take(/[?*]/y)) throw new Error('recursion, conditions, branch resets and verbs are not supported');
    return `?<${id}>`;
  }

  private reference(name: string): string {
    if (this.has('i')) this.foldsReferences = true;
    return `\\k<${name}>`;
  }

  private escape(): string {
    const assertion = ASSERTIONS[this.pattern[this.at] ?? ''];
    if (assertion) {
      this.at++;
      return assertion;
    }
    const number = this.take(/([1-9])(?!\d\d)|g(-?\d+)|g\{(-?\d+)\}/y);
    if (number) {
      const group = Number(number[1] ?? number[2] ?? number[3]);
      return this.reference(`g${group < 0 ? this.groups + 1 + group : group}`);
    }
    const name = this.take(/[kg]\{(\w+)\}|k[<'](\w+)[>']/y);
    if (name) return this.reference(`n${name[1] ?? name[2]}`);
    const member = this.escapedMember();
    return typeof member === 'number' ? this.literal(member) : formatSet(member);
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
