import { wrap } from '../../../expressions/integer.ts';
import { type Thread, Type } from './c-api.ts';
import type { Task, TaskContext } from './task.ts';
import {
  type Data,
  LuaError,
  PENDING,
  type Ref,
  type Result,
  type Scalar,
  type Table,
  type Value,
  Wait,
} from './values.ts';
import type { Vm } from './vm.ts';

const MAX_DEPTH = 4;

/** The arguments of a host function, or the results of a task, numbered from 1. A wrong type raises Lua's own error. */
export class Call {
  readonly vm: Vm;
  readonly task: Task;
  private readonly thread: Thread;

  constructor(vm: Vm, task: Task, thread: Thread) {
    this.vm = vm;
    this.task = task;
    this.thread = thread;
  }

  get context(): TaskContext {
    return this.task.context;
  }

  /** Whether a function that never waits in HAProxy may do so here, since the script would not notice. */
  get mayWaitUnseen(): boolean {
    return this.task.limits.waits && this.task.canSuspend(this.thread);
  }

  get count(): number {
    return this.vm.c.lua_gettop(this.thread);
  }

  typeOf(index: number): Type {
    return this.vm.c.lua_type(this.thread, index);
  }

  has(index: number): boolean {
    return this.typeOf(index) > Type.Nil;
  }

  /** A string, or a number as text. */
  string(index: number): string {
    const { vm } = this;
    return vm.stringAt(vm.c.luaL_checklstring(this.thread, index, vm.lengthCell));
  }

  /** A copy of a string's bytes. */
  bytes(index: number): Buffer {
    const { vm } = this;
    const start = vm.c.luaL_checklstring(this.thread, index, vm.lengthCell);
    const { bytes } = vm.machine;
    return Buffer.from(bytes.subarray(start, start + bytes.readUInt32LE(vm.lengthCell)));
  }

  optionalString(index: number): string | undefined {
    return this.has(index) ? this.string(index) : undefined;
  }

  integer(index: number): number {
    return Number(this.vm.c.luaL_checkinteger(this.thread, index));
  }

  optionalInteger(index: number): number | undefined {
    return this.has(index) ? this.integer(index) : undefined;
  }

  number(index: number): number {
    return this.vm.c.luaL_checknumber(this.thread, index);
  }

  isTrue(index: number): boolean {
    return this.vm.c.lua_toboolean(this.thread, index) !== 0;
  }

  scalar(index: number): Scalar {
    const { vm, thread } = this;
    const { c } = vm;
    switch (c.lua_type(thread, index)) {
      case Type.String:
        return vm.stringAt(c.lua_tolstring(thread, index, vm.lengthCell));
      case Type.Boolean:
        return this.isTrue(index);
      case Type.Number: {
        const number = c.lua_tonumberx(thread, index, 0);
        const isRounded = !Number.isSafeInteger(number) && c.lua_isinteger(thread, index);
        return isRounded ? wrap(c.lua_tointegerx(thread, index, 0)) : number;
      }
      default:
        return undefined;
    }
  }

  /** A copy of a table, to a few levels. */
  table(index: number): Table {
    this.vm.c.luaL_checktype(this.thread, index, Type.Table);
    return this.copy(index, MAX_DEPTH) as Table;
  }

  /** Sets a field of the table at that position, without its metamethods. */
  setField(index: number, name: string, value: Value): void {
    const { vm, thread } = this;
    vm.c.luaL_checktype(thread, index, Type.Table);
    vm.push(thread, name);
    vm.push(thread, value);
    vm.c.lua_rawset(thread, index);
  }

  /** Keeps any value. */
  keep(index: number): Ref {
    return this.vm.keep(this.thread, index);
  }

  keepFunction(index: number): Ref {
    this.vm.c.luaL_checktype(this.thread, index, Type.Function);
    return this.keep(index);
  }

  /** What the object at that position stands for. */
  object<T>(index: number, type: abstract new (...args: never[]) => T): T {
    const payload = this.vm.payloadOf(this.thread, index);
    if (payload instanceof type) return payload;
    throw new LuaError(`bad argument #${index} (an object of another class, or a method called with '.' for ':')`);
  }

  self<T>(type: abstract new (...args: never[]) => T): T {
    return this.object(1, type);
  }

  /** Waits for a promise. Its failure is a Lua error. */
  after<T>(promise: Promise<T>, then: (value: T) => Result, abandon?: () => void): Wait {
    let settled: (() => Result) | null = null;
    const fail = (error: Error): never => {
      throw new LuaError(error.message);
    };
    promise
      .then(
        (value) => (settled = () => then(value)),
        (error: Error) => (settled = () => fail(error)),
      )
      .finally(this.task.wake)
      .catch(() => {});
    return new Wait(() => (settled ? settled() : PENDING), abandon);
  }

  private copy(index: number, depth: number): Data {
    if (this.typeOf(index) !== Type.Table) return this.scalar(index);
    const { thread } = this;
    const { c } = this.vm;
    const table: Table = new Map();
    if (depth === 0 || !c.lua_checkstack(thread, 3)) return table;
    c.lua_pushnil(thread);
    while (c.lua_next(thread, index)) {
      const top = c.lua_gettop(thread);
      table.set(this.scalar(top - 1), this.copy(top, depth - 1));
      c.lua_settop(thread, -2);
    }
    return table;
  }
}

/** A string or a number as text, and otherwise nothing. */
export function textOf(data: Data): string | undefined {
  return typeof data === 'string' || typeof data === 'number' || typeof data === 'bigint' ? `${data}` : undefined;
}

/** The strings and numbers among a table's values. */
export function textsOf(data: Data): string[] {
  return (data instanceof Map ? [...data.values()] : [data]).flatMap((item) => textOf(item) ?? []);
}
