import { quoted } from '../values.ts';

/** One statement in nginx's syntax. */
export interface Directive {
  name: string;
  args: string[];
  line: number;
  /** What is between its braces, if it has any. */
  block?: Directive[];
  /** What is between the braces of a block of Lua. */
  code?: string;
}

export class BadSyntax extends Error {
  constructor(
    readonly line: number,
    message: string,
  ) {
    super(message);
  }
}

const MAX_DEPTH = 8;
const ESCAPES: Record<string, string> = { t: '\t', r: '\r', n: '\n' };

const SPACE = /(?:[ \t\r\n]+|#[^\n]*)*/y;
const QUOTED = /"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'/sy;
/** As in nginx, a quote, a `#` or a closing brace inside a word is part of it. */
const BARE = /(?:\$\{|\\.|[^ \t\r\n;{\\])+/sy;
const LUA_TOKEN = /--[^\n]*|"(?:[^"\\\n]|\\.)*"?|'(?:[^'\\\n]|\\.)*'?|[^]/y;

class Parser {
  private at = 0;
  private line = 1;

  constructor(private readonly text: string) {}

  /** Reads up to the brace that closes the block opened by `parent`, or else to the end. */
  block(depth: number, parent?: Directive): Directive[] {
    const directives: Directive[] = [];
    for (;;) {
      this.take(SPACE);
      const next = this.text[this.at];
      if (next === undefined && parent) throw new BadSyntax(parent.line, `${quoted(parent.name)} has no closing brace`);
      if (next === '}' && !parent) throw new BadSyntax(this.line, 'this brace closes nothing');
      if (next === undefined || next === '}' || next === ';') this.at++;
      if (next === undefined || next === '}') return directives;
      if (next !== ';') directives.push(this.directive(depth));
    }
  }

  private directive(depth: number): Directive {
    const directive: Directive = { line: this.line, name: this.word(), args: [] };
    for (;;) {
      this.take(SPACE);
      const next = this.text[this.at];
      if (next === undefined || next === '}') {
        throw new BadSyntax(directive.line, `${quoted(directive.name)} does not end with a semicolon`);
      }
      if (next !== ';' && next !== '{') {
        directive.args.push(this.word());
        continue;
      }
      this.at++;
      if (next === ';') return directive;
      if (depth === MAX_DEPTH) throw new BadSyntax(this.line, `blocks are nested more than ${MAX_DEPTH} deep`);
      directive.block = directive.name.endsWith('_lua_block') ? this.lua(directive) : this.block(depth + 1, directive);
      return directive;
    }
  }

  private word(): string {
    const isQuoted = /["']/.test(this.text.charAt(this.at));
    const raw = this.take(isQuoted ? QUOTED : BARE);
    if (raw === '') throw new BadSyntax(this.line, isQuoted ? 'a quote is not closed' : 'a word is missing');
    if (isQuoted && !/^[ \t\r\n;{)]?$/.test(this.text.charAt(this.at))) {
      throw new BadSyntax(this.line, `a space or a semicolon is missing after ${quoted(raw.slice(1, -1))}`);
    }
    return (isQuoted ? raw.slice(1, -1) : raw).replace(/\\(["'\\trn])/g, (_, mark: string) => ESCAPES[mark] ?? mark);
  }

  /** Lua is never run, but its end must be found so that it costs only the block that it is in. */
  private lua(directive: Directive): [] {
    const { line, name } = directive;
    const start = this.at;
    for (let open = 1; open > 0;) {
      const token = this.take(LUA_TOKEN);
      if (token === '') throw new BadSyntax(line, `${quoted(name)} has no closing brace`);
      if (token === '{' || token === '}') open += token === '{' ? 1 : -1;
    }
    directive.code = this.text.slice(start, this.at - 1);
    return [];
  }

  private take(pattern: RegExp): string {
    pattern.lastIndex = this.at;
    const found = pattern.exec(this.text)?.[0] ?? '';
    this.at += found.length;
    for (const character of found) if (character === '\n') this.line++;
    return found;
  }
}

export function parseDirectives(text: string): Directive[] {
  const odd = text.search(/[^\P{Cc}\t\r\n]|[\p{Cs}\u2028\u2029]/u);
  if (odd >= 0) throw new BadSyntax(text.slice(0, odd).split('\n').length, 'it has a control character');
  return new Parser(text).block(0);
}
