// Bundles the source into dist/. Node 20 cannot run TypeScript, and one file per program starts faster than hundreds.
// The bundler must leave each top-level `const` as it is: V8 folds those into the code, but reads and checks a `var` at
// every use.
import { readFile, rm } from 'node:fs/promises';
import { isBuiltin } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';
import { Visitor } from 'rolldown/utils';

const root = resolve(dirname(fileURLToPath(import.meta.url)), '..');

/** Every start of the controller needs these, and from their hundreds of files they took a sixth of a second to load. */
const isBundled = (id, importer = '') =>
  !isBuiltin(id) && (id === 'zod' || id === 'prom-client' || importer.startsWith(join(root, 'node_modules')));

const rawText = {
  name: 'raw-text',
  load: {
    filter: { id: /\?raw$/ },
    handler: async (id) => ({ code: await readFile(id.replace(/\?raw$/, ''), 'utf8'), moduleType: 'text' }),
  },
};

/** Rolldown declares classes with `var`, which would make every `new` and `instanceof` take the slow way. */
const constantClasses = {
  name: 'constant-classes',
  renderChunk: (code) => ({ code: code.replace(/^var(?= \S+ = class )/gm, 'const'), map: null }),
};

/**
 * V8 makes `{ ...a, b }` by cloning `a`, and then gives each result a hidden class of its own. Naming the prototype first
 * means the same and avoids that, which saves a third of the time and a tenth of the memory of planning 10,000 routes.
 */
const sharedShapes = {
  name: 'shared-shapes',
  renderChunk(code) {
    const places = [];
    const visitor = new Visitor({
      ObjectExpression({ start, properties }) {
        if (properties.length > 1 && properties[0].type === 'SpreadElement') places.push(start + 1);
      },
    });
    visitor.visit(this.parse(code));
    const pieces = [0, ...places].map((from, index) => code.slice(from, places[index]));
    return { code: pieces.join(' __proto__: Object.prototype,'), map: null };
  },
};

/** With one character beyond Latin-1, V8 keeps a program's whole text at two bytes a character. */
const oneByteText = {
  name: 'one-byte-text',
  renderChunk: (code) => ({
    code: code.replace(/[^\0-\x7f]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`),
    map: null,
  }),
};

await rm(join(root, 'dist'), { recursive: true, force: true });
await build(
  Object.entries({
    controller: 'controller/commands/main.ts',
    inspector: 'controller/waf/inspector-main.ts',
    proxy: 'proxy/assembly/main.ts',
    worker: 'proxy/assembly/worker-main.ts',
    hasher: 'proxy/features/rules/auth/hasher-main.ts',
  }).map(([name, entry]) => ({
    cwd: root,
    input: { [name]: join(root, entry) },
    platform: 'node',
    // The hasher's thread is started from its text, also under `chroot`, so it can import no file.
    external: name === 'hasher' ? [] : (id, importer) => /^[^./]/.test(id) && !isBundled(id, importer),
    plugins: [rawText, constantClasses, oneByteText, ...(name === 'controller' ? [sharedShapes] : [])],
    transform: { target: 'node20.19' },
    optimization: { inlineConst: { mode: 'all' } },
    output: {
      dir: join(root, 'dist'),
      ...(name === 'hasher' && { format: 'cjs', entryFileNames: 'hasher.cjs' }),
      chunkFileNames: `${name}-[name]-[hash].js`,
      comments: { legal: true, jsdoc: false, annotation: false },
      sourcemap: true,
      sourcemapExcludeSources: true,
    },
  })),
);
