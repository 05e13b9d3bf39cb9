// Reads what source files import, and judges that against a table of floors.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path/posix';
import { parseAst } from 'rolldown/parseAst';

/** Stands for the target of an `import()` whose argument is not a plain string. */
const COMPUTED = '<computed>';

export function* nodesOf(node) {
  if (node === null || typeof node !== 'object') return;
  if (typeof node.type === 'string') yield node;
  for (const child of Object.values(node)) yield* nodesOf(child);
}

export const parse = (text) => parseAst(text, { lang: 'ts' });

function specifierOf(node) {
  switch (node.type) {
    case 'ImportDeclaration':
    case 'ExportNamedDeclaration':
    case 'ExportAllDeclaration':
    case 'TSImportType':
      return node.source?.value;
    case 'ImportExpression':
      return node.source.value ?? COMPUTED;
    case 'TSModuleDeclaration':
      return node.id.value;
    default:
      return undefined;
  }
}

/** The text of every TypeScript file in these folders, by its path from the project's root. */
export function readSources(folders) {
  const paths = folders.flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name)));
  return new Map(paths.filter((path) => path.endsWith('.ts')).map((path) => [path, readFileSync(path, 'utf8')]));
}

/** For each file, the TypeScript files that it names: for values or types, in a re-export, `import()` or `declare module`. */
export function importGraph(sources) {
  const targetsOf = (path, text) =>
    [...nodesOf(parse(text))].map(specifierOf).flatMap((specifier) => {
      if (specifier === COMPUTED) return [COMPUTED];
      return specifier?.startsWith('.') && specifier.endsWith('.ts') ? [join(dirname(path), specifier)] : [];
    });
  return new Map([...sources].map(([path, text]) => [path, [...new Set(targetsOf(path, text))]]));
}

/** `floors` lists, from the bottom up, the paths that belong to each floor. The longest path that fits a file wins. */
export function floorOf(floors, file) {
  const fits = floors.flatMap((paths, floor) =>
    paths.filter((path) => file.startsWith(path)).map(({ length }) => ({ floor, length })),
  );
  return fits.sort((a, b) => b.length - a.length)[0]?.floor;
}

export function upwardImports(graph, floors) {
  const faults = [];
  for (const [file, targets] of graph) {
    const floor = floorOf(floors, file);
    if (floor === undefined) faults.push(`${file} is on no floor`);
    for (const target of targets) {
      if (target === COMPUTED) faults.push(`${file} imports a computed name`);
      else if (floorOf(floors, target) > floor) faults.push(`${file} imports ${target}`);
    }
  }
  return faults;
}

/** The groups of files that can each reach all the others by imports (Tarjan's algorithm). */
export function circles(graph) {
  const found = [];
  const stack = [];
  const order = new Map();
  const visit = (file) => {
    const own = order.size;
    let lowest = own;
    order.set(file, own);
    stack.push(file);
    for (const target of graph.get(file) ?? []) lowest = Math.min(lowest, order.get(target) ?? visit(target));
    if (lowest < own) return lowest;
    const circle = stack.splice(stack.indexOf(file));
    for (const member of circle) order.set(member, Infinity);
    if (circle.length > 1) found.push(circle.sort((a, b) => a.localeCompare(b)));
    return Infinity;
  };
  for (const file of graph.keys()) if (!order.has(file)) visit(file);
  return found;
}
