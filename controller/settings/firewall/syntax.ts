/** Cuts text in ModSecurity's language into directives, and a list of actions into its members. */
import { BadValue, quoted } from '../values.ts';

export interface Statement {
  line: number;
  /** On one line. */
  text: string;
  /** In lower case. */
  name: string;
}

export interface RuleAction {
  /** In lower case. */
  name: string;
  value: string | undefined;
}

export function statementsOf(text: string): Statement[] {
  if (/[^\P{Cc}\t\n]|[\p{Cs}\u2028\u2029]/u.test(text)) throw new BadValue('it has a control character');
  const statements: Statement[] = [];
  let open: Statement | undefined;
  for (const [index, written] of text.split('\n').entries()) {
    const line = written.trim();
    if (!open && (line === '' || line.startsWith('#'))) continue;
    if (!open) statements.push((open = { line: index + 1, text: '', name: line.split(/\s/)[0]!.toLowerCase() }));
    const goesOn = line.endsWith('\\');
    open.text += goesOn ? line.slice(0, -1) : line;
    if (!goesOn) open = undefined;
  }
  return statements;
}

/** The words after the directive's name, without their quotes. Backslashes stay. */
export function argumentsOf({ text }: Statement): string[] {
  const word = /\s*(?:"((?:[^"\\]|\\.)*)"(?=\s|$)|([^\s"]+))/y;
  const words: string[] = [];
  for (const end = text.trimEnd().length; word.lastIndex < end;) {
    const rest = text.slice(word.lastIndex, word.lastIndex + 100).trim();
    const match = word.exec(text);
    if (!match) throw new BadValue(`a quote is not closed, or is followed by no space, at ${quoted(rest)}`);
    words.push(match[1] ?? match[2]!);
  }
  return words.slice(1);
}

export function actionsOf(text: string): RuleAction[] {
  const action = /\s*(\w+)(?:\s*:\s*(?:'((?:[^'\\]|\\.)*)'\s*|([^,\s][^,]*)))?\s*(?:,|$)/y;
  const actions: RuleAction[] = [];
  for (const end = text.trimEnd().length; action.lastIndex < end;) {
    const rest = text.slice(action.lastIndex, action.lastIndex + 100);
    const match = action.exec(text);
    if (!match) throw new BadValue(`expected an action, not ${quoted(rest)}`);
    actions.push({ name: match[1]!.toLowerCase(), value: match[2] ?? match[3]?.trim() });
  }
  return actions;
}
