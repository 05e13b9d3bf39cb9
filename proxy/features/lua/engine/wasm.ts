// The only file that knows where Lua comes from: the WebAssembly build in the package wasmoon. Its JavaScript is not used,
// because that can only start asynchronously, keeps files in memory, and costs ten times as much for each call.

import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { CApi, Pointer } from './c-api.ts';

interface Table {
  grow(count: number): number;
  get(index: number): unknown;
  set(index: number, value: unknown): void;
}

interface Exports extends CApi {
  memory: { buffer: ArrayBuffer; grow(pages: number): number };
  __indirect_function_table: Table;
  __wasm_call_ctors(): void;
  emscripten_stack_init(): void;
  setThrew(threw: number, value: number): void;
}

declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: unknown };
};

/** What the C library asks of the system, by the names that it imports. */
export type SystemCalls = Record<string, (...args: never[]) => unknown>;

/** What a Lua error or yield is while it unwinds the stack. Whoever catches it must throw it again. */
export const LONG_JUMP = Symbol('longjmp');

const PAGE = 65_536;
const LARGEST_HEAP = 2 ** 31 - PAGE;
const I32 = 0x7f;

let engine: object | null = null;
const adapters = new Map<string, object>();

export function readEngine(): Uint8Array {
  return readFileSync(createRequire(import.meta.url).resolve('wasmoon/dist/glue.wasm'));
}

/** For a worker, which may no longer be able to read the file. */
export function useEngine(bytes: Uint8Array): void {
  engine ??= new WebAssembly.Module(bytes);
}

/** A module that exports the function that it imports, which is how a JavaScript function becomes a C pointer. */
function adapterFor(parameters: number, returns: boolean): object {
  const key = `${parameters} ${returns}`;
  const type = [1, 0x60, parameters, ...Array<number>(parameters).fill(I32), ...(returns ? [1, I32] : [0])];
  const name = [1, 0x66];
  const sections = [1, type.length, ...type, 2, 7, 1, ...name, ...name, 0, 0, 7, 5, 1, ...name, 0, 0];
  if (!adapters.has(key))
    adapters.set(key, new WebAssembly.Module(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0, ...sections)));
  return adapters.get(key)!;
}

/** One copy of the Lua library with a heap of its own, all of which is freed when this object is. */
export class Machine {
  readonly c: CApi;
  /** The heap. It is replaced whenever it grows, so it must not be kept across a call. */
  bytes: Buffer;
  private readonly exports: Exports;
  private limit = LARGEST_HEAP;

  constructor(systemCalls: (machine: Machine) => SystemCalls) {
    engine ??= new WebAssembly.Module(readEngine());
    const imports = {
      ...systemCalls(this),
      invoke_vii: (index: number, first: number, second: number) => this.callProtected(index, first, second),
      emscripten_resize_heap: (size: number) => this.growTo(size >>> 0),
      _emscripten_throw_longjmp() {
        throw LONG_JUMP;
      },
    };
    const instance = new WebAssembly.Instance(engine, { env: imports, wasi_snapshot_preview1: imports });
    this.exports = instance.exports as Exports;
    // V8 keeps an instance's exports as a dictionary, which is slow to call through.
    this.c = Object.setPrototypeOf({}, { ...this.exports }) as CApi;
    this.bytes = Buffer.from(this.exports.memory.buffer);
  }

  /** Starts the C library, and lets it allocate this many bytes. */
  start(allowance: number): void {
    this.exports.emscripten_stack_init();
    this.exports.__wasm_call_ctors();
    const heapStart = this.c.malloc(1);
    const spare = this.bytes.length - heapStart - allowance;
    // The heap begins with 16 MB. Pages that are never touched cost nothing, so the excess is just taken out of use.
    if (spare > 0) this.c.malloc(spare);
    this.limit = Math.min(heapStart + allowance, LARGEST_HEAP);
  }

  /** A C function pointer. All parameters, and the result if there is one, are 32-bit integers. */
  pointerTo(callback: (...args: number[]) => number | void, parameters: number, returns: boolean): Pointer {
    const { exports } = new WebAssembly.Instance(adapterFor(parameters, returns), { f: { f: callback } });
    const table = this.exports.__indirect_function_table;
    const index = table.grow(1);
    table.set(index, (exports as { f: unknown }).f);
    return index;
  }

  /** A string that ends in a zero byte, one byte a character. */
  textAt(start: Pointer): string {
    return this.bytes.toString('latin1', start, this.bytes.indexOf(0, start));
  }

  /** A C string that is never freed. */
  constant(text: string): Pointer {
    const start = this.c.malloc(text.length + 1);
    if (start === 0) throw new RangeError('not enough memory');
    this.bytes.write(`${text}\0`, start, 'latin1');
    return start;
  }

  private readonly protectedCalls: ((first: number, second: number) => void)[] = [];

  private callProtected(index: number, first: number, second: number): void {
    const { c } = this;
    const stack = c.stackSave();
    try {
      (this.protectedCalls[index] ??= this.exports.__indirect_function_table.get(index) as () => void)(first, second);
    } catch (error) {
      c.stackRestore(stack);
      if (error !== LONG_JUMP) throw error;
      this.exports.setThrew(1, 0);
    }
  }

  private growTo(size: number): boolean {
    if (size > this.limit) return false;
    const { memory } = this.exports;
    const wanted = Math.min(Math.max(size, this.bytes.length * 1.5), this.limit);
    try {
      memory.grow(Math.ceil((wanted - this.bytes.length) / PAGE));
    } catch {
      return false;
    }
    this.bytes = Buffer.from(memory.buffer);
    return true;
  }
}
