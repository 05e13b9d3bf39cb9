const MAX_CELL = 60;

/** Objects' text must not move the cursor or change the terminal's colours. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Indented lines with aligned columns. A long cell pushes its own row out, not the others. */
export function table(rows: (string | number | undefined)[][]): string[] {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell ?? ''))));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [index, cell] of row.entries())
      widths[index] = Math.max(widths[index] ?? 0, cell.length > MAX_CELL ? 0 : cell.length);
  }
  return cells.map((row) => `  ${row.map((cell, index) => cell.padEnd(widths[index] ?? 0)).join('  ')}`.trimEnd());
}

export function shortened(text: string): string {
  return text.length > MAX_CELL - 10 ? `${text.slice(0, MAX_CELL - 13)}...` : text;
}
