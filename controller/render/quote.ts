// Every text from a cluster object reaches a config through this module.

/** One word of a config line, whatever the text holds. Nothing is special inside single quotes. */
export function word(text: string): string {
  if (/^[\w./:@*,=+()[\]%-]+$/.test(text)) return text;
  if (text === '' || /[^\P{Cc}\t\r\n]/u.test(text))
    throw new Error(`${JSON.stringify(text)} cannot be a word of a config`);
  return `'${text.replaceAll("'", "'\\''").replace(/[\t\r\n]/g, (mark) => `'${JSON.stringify(mark).slice(1, -1)}'`)}'`;
}

/** One argument of a fetch or converter. The expression around it still has to become a word. */
export function argument(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'"'"'`)}'`;
}

/** Literal text inside a log-format string. */
export function formatLiteral(text: string): string {
  return text.replaceAll('%', '%%');
}

/** Marks a tenant's pattern. Fairlead's proxy runs it in linear time, and stock HAProxy bounds its backtracking. */
export function bounded(pattern: string): string {
  return `(*LIMIT_MATCH=1000000)${pattern}`;
}

export function time(milliseconds: number): string {
  return milliseconds % 1000 === 0 ? `${milliseconds / 1000}s` : `${milliseconds}ms`;
}
