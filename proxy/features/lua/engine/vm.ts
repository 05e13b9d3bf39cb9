import { putLatin1, readLatin1 } from '../../../io/latin1.ts';
import { type CApi, DebugField, type Pointer, REGISTRY, Status, type Thread, Type } from './c-api.ts';
import { type FileAccess, Files } from './files.ts';
import { systemCalls } from './system.ts';
import type { Task } from './task.ts';
import { type Fields, type HostFunction, Instance, type LuaClass, type Payload, Ref, type Value } from './values.ts';
import { Machine } from './wasm.ts';

/** Lua ran out of memory where no Lua code was running to take the error. */
export class OutOfMemory extends Error {}

export interface Coroutine {
  readonly thread: Thread;
  readonly anchor: Ref;
}

const SCRATCH_SIZE = 16_384;
const MAX_IDLE_COROUTINES = 64;

/** One Lua state, and the passing of values to it. `Task` runs its code. */
export class Vm {
  readonly machine: Machine;
  readonly c: CApi;
  /** Where C functions put a length or a count. */
  readonly lengthCell: Pointer;
  /** The C functions that hand control to the running task. */
  readonly hook: Pointer;
  readonly continuation: Pointer;
  /** The task whose code is running. */
  current: Task | null = null;
  private readonly main: Thread;
  private readonly scratch: Pointer;
  private readonly sourceAndLine: Pointer;
  private readonly payloadMetatable: Ref;
  private files!: Files;
  private readonly functions = new Map<HostFunction, Pointer>();
  private readonly metatables = new Map<LuaClass, Ref>();
  /** By the address of the userdata that each object holds at index 0. */
  private readonly payloads = new Map<Pointer, Payload>();
  private readonly idle: Coroutine[] = [];
  private readonly freeKeys: number[] = [];
  private lastKey = 0;

  constructor(memoryLimit: number, access: FileAccess) {
    const machine = (this.machine = new Machine((made) => ({
      ...systemCalls(made),
      ...(this.files = new Files(made, access)).systemCalls(),
    })));
    machine.start(memoryLimit);
    const c = (this.c = machine.c);
    this.lengthCell = c.malloc(4);
    this.scratch = c.malloc(SCRATCH_SIZE);
    this.sourceAndLine = machine.constant('Sl');
    this.hook = machine.pointerTo((thread) => this.current!.onHook(thread), 2, false);
    this.continuation = machine.pointerTo((thread) => this.current!.onContinue(thread), 3, true);
    const main = (this.main = c.luaL_newstate());
    c.lua_atpanic(main, machine.pointerTo(panic, 1, true));
    c.luaL_openlibs(main);
    c.lua_createtable(main, 0, 1);
    this.push(main, '__gc');
    c.lua_pushcclosure(
      main,
      machine.pointerTo((thread) => this.collect(thread), 1, true),
      0,
    );
    c.lua_rawset(main, -3);
    this.payloadMetatable = this.keepTop(main);
  }

  /** Compiles source text of our own, which must be sound. Its lines are left out of tracebacks. */
  compile(source: string, name: string): Ref {
    const { c, machine, main } = this;
    const status = c.luaL_loadbufferx(main, machine.constant(source), source.length, machine.constant(`=${name}`), 0);
    if (status !== Status.Ok) throw new Error(machine.textAt(c.lua_tolstring(main, -1, 0)));
    return this.keepTop(main);
  }

  /** Closes the files and sockets that scripts have left open. */
  close(): void {
    this.c.fflush(0);
    this.files.closeAll();
    for (const payload of this.payloads.values()) payload.dispose?.();
    this.payloads.clear();
  }

  takeCoroutine(): Coroutine {
    return this.idle.pop() ?? { thread: this.c.lua_newthread(this.main), anchor: this.keepTop(this.main) };
  }

  /** Only one whose function has returned can run another. */
  returnCoroutine(coroutine: Coroutine, hasReturned: boolean): void {
    if (!hasReturned || this.idle.length >= MAX_IDLE_COROUTINES) return this.release(coroutine.anchor);
    this.c.lua_settop(coroutine.thread, 0);
    this.idle.push(coroutine);
  }

  keep(thread: Thread, index: number): Ref {
    this.c.lua_pushvalue(thread, index);
    return this.keepTop(thread);
  }

  release({ key }: Ref): void {
    this.c.lua_pushnil(this.main);
    this.c.lua_rawsetp(this.main, REGISTRY, key);
    this.freeKeys.push(key);
  }

  /** The string whose length a C function has just put into `lengthCell`. */
  stringAt(start: Pointer): string {
    const { bytes } = this.machine;
    return readLatin1(bytes, start, start + bytes.readUInt32LE(this.lengthCell));
  }

  payloadOf(thread: Thread, index: number): object | undefined {
    const { c } = this;
    if (c.lua_type(thread, index) !== Type.Table) return undefined;
    c.lua_rawgeti(thread, index, 0n);
    const address = c.lua_touserdata(thread, -1);
    c.lua_settop(thread, -2);
    return this.payloads.get(address);
  }

  /** The `file:line` of each call in a script that a thread is in, from the innermost. It needs no memory of Lua's. */
  traceback(thread: Thread, most: number): string[] {
    const { c, machine, scratch } = this;
    const places: string[] = [];
    for (let level = 0; places.length < most && c.lua_getstack(thread, level, scratch); level++) {
      c.lua_getinfo(thread, this.sourceAndLine, scratch);
      const source = machine.textAt(machine.bytes.readUInt32LE(scratch + DebugField.Source));
      if (source[0] === '@')
        places.push(`${source.slice(1)}:${machine.bytes.readInt32LE(scratch + DebugField.CurrentLine)}`);
    }
    return places;
  }

  push(thread: Thread, value: Value): void {
    const { c } = this;
    if (typeof value === 'string') this.pushString(thread, value);
    else if (value === undefined || value === null) c.lua_pushnil(thread);
    else if (value instanceof Ref) c.lua_rawgetp(thread, REGISTRY, value.key);
    else if (value instanceof Instance) this.pushInstance(thread, value);
    else if (typeof value === 'boolean') c.lua_pushboolean(thread, value ? 1 : 0);
    else if (typeof value === 'symbol') c.lua_pushlightuserdata(thread, 0);
    else if (typeof value === 'bigint') c.lua_pushinteger(thread, value);
    else if (typeof value === 'function') c.lua_pushcclosure(thread, this.pointerTo(value), 0);
    else if (Buffer.isBuffer(value)) this.pushString(thread, value);
    else if (typeof value === 'object') this.pushTable(thread, value);
    else if (Number.isInteger(value) && Math.abs(value) < 2 ** 63) c.lua_pushinteger(thread, BigInt(value));
    else c.lua_pushnumber(thread, value);
  }

  private keepTop(thread: Thread): Ref {
    const key = this.freeKeys.pop() ?? ++this.lastKey;
    this.c.lua_rawsetp(thread, REGISTRY, key);
    return new Ref(key);
  }

  private pushString(thread: Thread, text: string | Buffer): void {
    const { c } = this;
    const isLong = text.length > SCRATCH_SIZE;
    const start = isLong ? c.lua_newuserdatauv(thread, text.length, 0) : this.scratch;
    if (typeof text === 'string') putLatin1(this.machine.bytes, start, text);
    else this.machine.bytes.set(text, start);
    c.lua_pushlstring(thread, start, text.length);
    if (!isLong) return;
    c.lua_copy(thread, -1, -2);
    c.lua_settop(thread, -2);
  }

  private pushTable(thread: Thread, table: readonly Value[] | ReadonlyMap<string | number, Value> | Fields): void {
    const { c } = this;
    if (!c.lua_checkstack(thread, 6)) throw new OutOfMemory('not enough memory');
    if (Array.isArray(table)) {
      c.lua_createtable(thread, table.length, 0);
      for (const [index, item] of (table as readonly Value[]).entries()) {
        this.push(thread, item);
        c.lua_rawseti(thread, -2, BigInt(index + 1));
      }
      return;
    }
    const entries =
      table instanceof Map ? [...(table as Map<string | number, Value>)] : Object.entries(table as Fields);
    c.lua_createtable(thread, 0, entries.length);
    for (const [key, value] of entries) {
      if (value === undefined || value === null) continue;
      this.push(thread, key);
      this.push(thread, value);
      c.lua_rawset(thread, -3);
    }
  }

  private pushInstance(thread: Thread, { kind, payload, fields }: Instance): void {
    const { c } = this;
    if (fields) this.pushTable(thread, fields);
    else c.lua_createtable(thread, 0, 0);
    if (payload) {
      const address = c.lua_newuserdatauv(thread, 0, 0);
      this.push(thread, this.payloadMetatable);
      c.lua_setmetatable(thread, -2);
      this.payloads.set(address, payload);
      c.lua_rawseti(thread, -2, 0n);
    }
    this.push(thread, this.metatables.get(kind) ?? this.makeMetatable(thread, kind));
    c.lua_setmetatable(thread, -2);
  }

  private makeMetatable(thread: Thread, kind: LuaClass): Ref {
    const { name, members, metamethods, lateMember } = kind;
    const supply: HostFunction = (call) => {
      const key = call.string(2);
      const member = lateMember!(key, call);
      if (member !== undefined) call.setField(1, key, member);
      return member;
    };
    const index = lateMember
      ? new Instance({ name, members: {}, metamethods: { __index: supply } }, null, members)
      : members;
    this.push(thread, { __name: name, __index: index, ...metamethods });
    const metatable = this.keepTop(thread);
    this.metatables.set(kind, metatable);
    return metatable;
  }

  private pointerTo(hosted: HostFunction): Pointer {
    let pointer = this.functions.get(hosted);
    if (pointer === undefined) {
      pointer = this.machine.pointerTo((thread) => this.current!.onCall(thread, hosted), 1, true);
      this.functions.set(hosted, pointer);
    }
    return pointer;
  }

  private collect(thread: Thread): number {
    const address = this.c.lua_touserdata(thread, 1);
    this.payloads.get(address)?.dispose?.();
    this.payloads.delete(address);
    return 0;
  }
}

function panic(): never {
  throw new OutOfMemory('not enough memory');
}
