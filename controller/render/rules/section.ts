import type { Owner } from '../../model/names.ts';
import type { Moment } from '../../model/values.ts';
import type { PlanOptions } from '../../plan.ts';
import type { Contribution } from '../output.ts';
import { word } from '../quote.ts';

/** The keyword with which the rules of each list begin. */
export type Phase = 'tcp-request content' | 'http-request' | 'http-response' | 'http-after-response';

/** The rules of one frontend or backend while they are being written, with the ACLs and variables that they need. */
export class Section {
  phase: Phase = 'http-request';
  /** ACL terms that every rule has as its condition, while a block is being written. */
  readonly guards: string[] = [];
  private readonly body: (string | (() => string))[] = [];
  /** Rules that save parts of the request, ahead of the request's actions and after them. */
  private readonly saves = { before: [] as string[], after: [] as string[] };
  private names: Map<string, string> | undefined;
  private answerHeaders: Map<string, string> | undefined;
  private flags = 0;

  constructor(
    /** A frontend and a backend share the variables of a request, so each has its own prefix. */
    private readonly prefix: 'front' | 'back',
    readonly owner: Owner | undefined,
    readonly options: PlanOptions,
    readonly output: Contribution,
  ) {}

  lines(): string[] {
    const body = this.body.map((line) => (typeof line === 'string' ? line : line()));
    return [...this.saves.before, ...body, ...this.saves.after];
  }

  /** A function gives the line once all rules are written. */
  line(text: string | (() => string)): void {
    this.body.push(text);
  }

  /** Adds a rule of the current phase. The terms and the guards must all hold. */
  rule(action: string, ...terms: string[]): void {
    const condition = [...this.guards, ...terms].join(' ');
    this.line(`${this.phase} ${action}${condition && ` if ${condition}`}`);
  }

  /** Returns the name of an ACL that holds if any of these tests does. */
  acl(hint: string, tests: string[]): string {
    return this.once(tests.join('\n'), hint, (name) => tests.forEach((test) => this.line(`acl ${name} ${test}`)));
  }

  /** Returns a variable that no other rule uses. */
  flag(): string {
    return `txn.${this.prefix}_if${this.flags++}`;
  }

  /** Returns an expression for a fetch that reads the request, which is gone by the time that the response comes. */
  fromRequest(fetch: string, moment: Moment | undefined): string {
    if (fetch.startsWith('var(')) return fetch;
    if (moment) return this.saved(fetch, 'routed');
    return this.phase.endsWith('response') ? this.saved(fetch, 'edited') : fetch;
  }

  /** An edited value is saved twice, because a rule that answers keeps the later ones from running. */
  saved(fetch: string, moment: 'routed' | 'edited', term?: string): string {
    const name = this.once(`${moment} ${fetch}`, `txn.${this.prefix}_${moment}`, (variable) => {
      const save = `http-request set-var(${variable}) ${word(fetch)}${term ? ` if ${term}` : ''}`;
      this.saves.before.push(save);
      if (moment === 'edited') this.saves.after.push(`http-request unset-var(${variable})`, save);
    });
    return `var(${name})`;
  }

  /** Returns the variable in which `ask` keeps this header of its answer. */
  answerHeader(header: string): string {
    const kept = (this.answerHeaders ??= new Map());
    const name = kept.get(header.toLowerCase()) ?? `txn.answer${kept.size}`;
    kept.set(header.toLowerCase(), name);
    return name;
  }

  keptAnswerHeaders(): [header: string, variable: string][] {
    return [...(this.answerHeaders ?? [])];
  }

  /** Returns a name for what the key stands for, and has that defined the first time. */
  once(key: string, hint: string, define: (name: string) => void): string {
    const names = (this.names ??= new Map());
    const known = names.get(key);
    if (known) return known;
    const name = `${hint}${names.size}`;
    names.set(key, name);
    define(name);
    return name;
  }
}
