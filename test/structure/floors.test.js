import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { CONTROLLER_FLOORS, PROXY_FLOORS } from './floors.js';
import { circles, floorOf, importGraph, nodesOf, parse, readSources, upwardImports } from './imports.js';

const LARGEST_CIRCLE = 25;
const FLOORS = [...PROXY_FLOORS, ...CONTROLLER_FLOORS];
const sources = readSources(['proxy', 'controller']);
const graph = importGraph(sources);

/** The files that import something whose path starts with `target`, other than those under `allowed`. */
const importersOf = (target, ...allowed) =>
  [...graph]
    .filter(([file]) => !allowed.some((path) => file.startsWith(path)))
    .flatMap(([file, targets]) => targets.filter((each) => each.startsWith(target)).map((each) => `${file} → ${each}`));

/** What the compiler says of the floors up to this one, when it sees none above them. */
function compileUpTo(floor, extraText = 'export {};') {
  const folder = mkdtempSync(join(tmpdir(), 'fairlead-floor-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const files = [...sources.keys()].filter((file) => floorOf(FLOORS, file) <= floor);
  const project = {
    extends: resolve('tsconfig.json'),
    compilerOptions: { typeRoots: [resolve('node_modules/@types')], rootDir: '/' },
    include: [],
    files: [...['assets.d.ts', ...files].map((file) => resolve(file)), 'extra.mts'],
  };
  writeFileSync(join(folder, 'extra.mts'), extraText);
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(project));
  const { status, stdout } = spawnSync('node_modules/.bin/tsc', ['-p', folder], { encoding: 'utf8' });
  return { status, stdout };
}

test('no import points to a higher floor', () => {
  expect(upwardImports(graph, FLOORS)).toEqual([]);
});

test(`no circle of imports has more than ${LARGEST_CIRCLE} files`, () => {
  expect(circles(graph).filter(({ length }) => length > LARGEST_CIRCLE)).toEqual([]);
});

test('the controller imports the proxy only through its index', () => {
  expect(importersOf('proxy/', 'proxy/').filter((line) => !line.endsWith('proxy/index.ts'))).toEqual([]);
});

test('only the core sees the whole of a stream', () => {
  expect(importersOf('proxy/core/pipeline/', 'proxy/core/')).toEqual([]);
});

test('only the choice of a driver names one', () => {
  const drivers = ['proxy/io/libuv/', 'proxy/io/portable/'];
  expect(drivers.flatMap((driver) => importersOf(driver, driver, 'proxy/io/chosen-driver.ts'))).toEqual([]);
});

// A slot can be used without importing the file that declares it, so the imports alone would not show such a use.
test.for(PROXY_FLOORS.slice(0, -1).map((paths, floor) => [paths[0], floor]))(
  '%s compiles without the floors above it',
  ([, floor]) => {
    expect(compileUpTo(floor)).toEqual({ status: 0, stdout: '' });
  },
);

test('the assembly gives every slot of sessions and streams its first value', async () => {
  const { language } = await import('../../proxy/language.ts');
  const nodes = [...sources.values()]
    .filter((text) => text.includes('Slots'))
    .flatMap((text) => [...nodesOf(parse(text))]);
  for (const [kind, name] of Object.entries({ session: 'SessionSlots', stream: 'StreamSlots' })) {
    const declared = nodes
      .filter(({ type, id }) => type === 'TSInterfaceDeclaration' && id.name === name)
      .flatMap(({ body }) => body.body.map(({ key }) => key.name));
    const slots = {};
    language.initSlots[kind](slots);
    expect(new Set(Object.keys(slots))).toEqual(new Set(declared));
  }
});

describe('the checks can fail', () => {
  const faultsOf = (path, text) => upwardImports(importGraph(new Map([[path, text]])), FLOORS);

  test.for([
    "import { a } from '../core/a.ts';",
    "import type { A } from '../core/a.ts';",
    "import '../core/a.ts';",
    "export { a } from '../core/a.ts';",
    "export type * from '../core/a.ts';",
    "const load = () => import('../core/a.ts');",
    "type A = import('../core/a.ts').A;",
    "declare module '../core/a.ts' { interface A {} }",
  ])('for %s', (text) => {
    expect(faultsOf('proxy/io/b.ts', text)).toEqual(['proxy/io/b.ts imports proxy/core/a.ts']);
    expect(faultsOf('proxy/expressions/b.ts', text)).toEqual([]);
  });

  test('for a later feature, the controller, a computed name and a folder on no floor', () => {
    expect(faultsOf('proxy/features/tls/b.ts', "import '../acme/a.ts';")).toHaveLength(1);
    expect(faultsOf('proxy/index.ts', "import '../controller/model/a.ts';")).toHaveLength(1);
    expect(faultsOf('proxy/io/b.ts', 'await import(name);')).toEqual(['proxy/io/b.ts imports a computed name']);
    expect(faultsOf('proxy/new/b.ts', '')).toEqual(['proxy/new/b.ts is on no floor']);
  });

  test('for a circle', () => {
    const edges = { a: ['b'], b: ['c', 'e'], c: ['a', 'd'], d: [], e: ['c'], f: ['a', 'd'] };
    expect(circles(new Map(Object.entries(edges)))).toEqual([['a', 'b', 'c', 'e']]);
  });

  test("for a use of a higher floor's slot", () => {
    const text = `export type Log = import('${resolve('proxy/config/proxy.ts')}').ProxyConfig['log'];`;
    expect(compileUpTo(floorOf(FLOORS, 'proxy/core/'), text).stdout).toContain("Property 'log' does not exist");
  });
});
