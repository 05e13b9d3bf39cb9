import { hostname } from 'node:os';
import { ConfigError, type Diagnostic, type Place, toConfigText } from './diagnostics.ts';
import { forcedSwitches } from './forced-lines.ts';
import { evaluatePredicate } from './predicates.ts';
import { joinWords, type Lookup, splitWords } from './words.ts';

interface Block {
  opened: Place;
  /** `seeking`: no branch has been taken yet. `passed`: one has, or the whole block is skipped. */
  state: 'taking' | 'seeking' | 'passed';
  hadElse: boolean;
}

const MESSAGES = { '.notice': 'notice', '.warning': 'warning', '.alert': 'alert' } as const;

/** Applies `.if` blocks, messages and environment variables, leaving lines that depend on nothing but their text. */
export class Preprocessor {
  private readonly inherited: ReadonlyMap<string, string>;
  private changed: Map<string, string> | null = null;
  private readonly diagnostics: Diagnostic[];
  private readonly switches = forcedSwitches();
  private blocks: Block[] = [];
  /** While `trace` runs: the switches that were set, or null once something depends on more than its text. */
  private traced: string[] | null = null;

  constructor(environment: ReadonlyMap<string, string>, diagnostics: Diagnostic[]) {
    this.inherited = environment;
    this.diagnostics = diagnostics;
  }

  /** The map that it started with, until a line changes it. */
  get environment(): ReadonlyMap<string, string> {
    return this.changed ?? this.inherited;
  }

  get active(): boolean {
    return this.blocks.length === 0 || this.blocks.at(-1)!.state === 'taking';
  }

  /**
   * Runs `work`, which resolves lines. If they would mean the same in any load, as `.if feature(…)` does, the result lets
   * `replay` stand in for them. Otherwise it is null.
   */
  trace(work: () => void): readonly string[] | null {
    const messages = this.diagnostics.length;
    this.traced = this.blocks.length === 0 ? [] : null;
    work();
    const { traced } = this;
    this.traced = null;
    return this.blocks.length === 0 && this.diagnostics.length === messages ? traced : null;
  }

  replay(switches: readonly string[]): void {
    for (const line of switches) this.switches.add(line);
  }

  /** The line as the compiler should see it: empty if it is a directive or is skipped. */
  resolve(line: string, place: Place, section: { kind: string; name: string }): string {
    const directive = /^[ \t]*\./.test(line);
    if (!directive && !this.active) return '';
    const lookup: Lookup = (name) => {
      this.traced = null;
      if (name === '.LINE') return String(place.line);
      if (name === '.FILE') return toConfigText(place.file);
      return name === '.SECTION' ? section.name || section.kind : this.environment.get(name);
    };
    try {
      const words = splitWords(line, lookup);
      if (directive) {
        if (words.some((word) => word.includes('enabled'))) this.traced = null;
        this.apply(words[0]!, words.slice(1).join(' '), place, lookup);
        return '';
      }
      if (section.kind === 'global') {
        this.changeEnvironment(words);
        this.switches.add(words.join(' '));
        this.traced?.push(words.join(' '));
      }
      // A variable that expands to nothing ends the line for HAProxy.
      while (words.at(-1) === '' && line.includes('$')) words.pop();
      return joinWords(words);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      this.diagnostics.push({ level: 'alert', place, message: error.message });
      return '';
    }
  }

  endFile(): void {
    for (const { opened } of this.blocks) {
      this.diagnostics.push({ level: 'alert', place: opened, message: "this '.if' has no '.endif'" });
    }
    this.blocks = [];
  }

  private apply(name: string, text: string, place: Place, lookup: Lookup): void {
    if (name === '.if') {
      const block: Block = { opened: place, state: 'passed', hadElse: false };
      const reached = this.active;
      this.blocks.push(block);
      if (reached) block.state = evaluatePredicate(text, lookup, this.switches) ? 'taking' : 'seeking';
    } else if (name === '.elif' || name === '.else' || name === '.endif') {
      const block = this.blocks.at(-1);
      if (!block) throw new ConfigError(`'${name}' without '.if'`);
      if (name === '.endif') this.blocks.pop();
      else if (block.hadElse) throw new ConfigError(`'${name}' after '.else'`);
      else if (block.state !== 'seeking') block.state = 'passed';
      else if (name === '.else' || evaluatePredicate(text, lookup, this.switches)) block.state = 'taking';
      block.hadElse ||= name === '.else';
      if (name !== '.elif' && text !== '') throw new ConfigError(`unexpected '${text}' after '${name}'`);
    } else if (this.active && name !== '.diag') {
      if (!Object.hasOwn(MESSAGES, name)) throw new ConfigError(`unknown directive '${name}'`);
      this.diagnostics.push({ level: MESSAGES[name as keyof typeof MESSAGES], place, message: text });
    }
  }

  private edit(): Map<string, string> {
    return (this.changed ??= new Map(this.inherited));
  }

  private changeEnvironment([keyword, ...args]: string[]): void {
    const [name, value] = args;
    if (keyword?.endsWith('setenv') || keyword === 'localpeer') this.traced = null;
    if (keyword === 'unsetenv') {
      for (const each of args) this.edit().delete(each);
    } else if (keyword === 'resetenv') {
      for (const each of this.environment.keys()) if (!args.includes(each)) this.edit().delete(each);
    } else if (keyword === 'localpeer') {
      // A name other than the host's came from -L, which wins.
      if (name && this.environment.get('HAPROXY_LOCALPEER') === hostname()) this.edit().set('HAPROXY_LOCALPEER', name);
    } else if (name !== undefined && value !== undefined) {
      if (keyword === 'setenv' || (keyword === 'presetenv' && !this.environment.has(name))) {
        this.edit().set(name, value);
      }
    }
  }
}
