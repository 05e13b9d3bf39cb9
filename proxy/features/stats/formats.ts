import { COLUMNS, FIRST_EXTRA } from './columns.ts';
import { type Field, jsonValue, typedValue, type Value } from './field.ts';
import type { Subject } from './subjects.ts';

const OBJECT_TYPES = { frontend: 'Frontend', listener: 'Listener', backend: 'Backend', server: 'Server' };

/** `act` and `bck` are a state of a server, but a count for a backend. */
function fieldOf(column: Field, { kind }: Subject): Field {
  return kind === 'backend' && (column.name === 'act' || column.name === 'bck') ? { ...column, tags: 'MGP' } : column;
}

function csvLine(cells: Value[]): string {
  const texts = cells.map((cell) =>
    typeof cell === 'string' && /[",\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell,
  );
  texts.splice(FIRST_EXTRA, 0, '-');
  return `${texts.join(',')},\n`;
}

export function* csvLines(subjects: readonly Subject[]): Iterable<string> {
  yield `# ${csvLine(COLUMNS.map(({ name }) => name))}`;
  for (const subject of subjects) yield csvLine(COLUMNS.map(({ read }) => read(subject)));
}

export function* typedLines(subjects: readonly Subject[], described: boolean): Iterable<string> {
  for (const subject of subjects) {
    const owner = `${OBJECT_TYPES[subject.kind][0]}.${subject.proxyId}.${subject.id}`;
    for (const column of COLUMNS) {
      const value = column.read(subject) ?? null;
      if (value !== null)
        yield `${owner}.${column.position}.${column.name}.1:${typedValue(fieldOf(column, subject), value, described)}`;
    }
  }
}

export function* jsonLines(subjects: readonly Subject[]): Iterable<string> {
  yield '[';
  for (const [index, subject] of subjects.entries()) {
    const owner = { objType: OBJECT_TYPES[subject.kind], proxyId: subject.proxyId, id: subject.id };
    const entries = COLUMNS.flatMap((column) => {
      const value = column.read(subject) ?? null;
      return value === null ? [] : { ...owner, ...jsonValue(fieldOf(column, subject), value) };
    });
    yield (index > 0 ? ',' : '') + JSON.stringify(entries);
  }
  yield ']\n';
}
