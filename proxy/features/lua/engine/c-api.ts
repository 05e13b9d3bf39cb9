// The part of Lua 5.4's C interface that is used here. Its reference manual describes each function.

export type Pointer = number;
/** A `lua_State *`. */
export type Thread = number;

export const enum Type {
  None = -1,
  Nil,
  Boolean,
  LightUserdata,
  Number,
  String,
  Table,
  Function,
  Userdata,
}

export const enum Status {
  Ok,
  Yielded,
  OutOfMemory = 4,
}

export const REGISTRY = -1_001_000;
export const COUNT_HOOK = 8;

/** Offsets in a `lua_Debug`. */
export const enum DebugField {
  Source = 16,
  CurrentLine = 24,
}

export interface CApi {
  malloc(size: number): Pointer;
  fflush(file: Pointer): number;
  stackSave(): Pointer;
  stackRestore(stack: Pointer): void;

  luaL_newstate(): Thread;
  luaL_openlibs(thread: Thread): void;
  lua_atpanic(thread: Thread, handler: Pointer): Pointer;
  lua_newthread(thread: Thread): Thread;
  lua_resume(thread: Thread, from: Thread, count: number, results: Pointer): Status;
  lua_yieldk(thread: Thread, count: number, context: number, continuation: Pointer): number;
  lua_isyieldable(thread: Thread): number;
  lua_sethook(thread: Thread, hook: Pointer, mask: number, count: number): void;
  lua_getstack(thread: Thread, level: number, record: Pointer): number;
  lua_getinfo(thread: Thread, what: Pointer, record: Pointer): number;
  lua_error(thread: Thread): number;
  lua_concat(thread: Thread, count: number): void;
  luaL_where(thread: Thread, level: number): void;
  luaL_loadbufferx(thread: Thread, text: Pointer, size: number, name: Pointer, mode: Pointer): Status;

  lua_gettop(thread: Thread): number;
  lua_settop(thread: Thread, index: number): void;
  lua_checkstack(thread: Thread, count: number): number;
  lua_pushvalue(thread: Thread, index: number): void;
  lua_copy(thread: Thread, from: number, to: number): void;

  lua_type(thread: Thread, index: number): Type;
  lua_isinteger(thread: Thread, index: number): number;
  lua_toboolean(thread: Thread, index: number): number;
  lua_tonumberx(thread: Thread, index: number, isNumber: Pointer): number;
  lua_tointegerx(thread: Thread, index: number, isNumber: Pointer): bigint;
  lua_tolstring(thread: Thread, index: number, length: Pointer): Pointer;
  lua_touserdata(thread: Thread, index: number): Pointer;
  luaL_checklstring(thread: Thread, index: number, length: Pointer): Pointer;
  luaL_checkinteger(thread: Thread, index: number): bigint;
  luaL_checknumber(thread: Thread, index: number): number;
  luaL_checktype(thread: Thread, index: number, type: Type): void;

  lua_pushnil(thread: Thread): void;
  lua_pushboolean(thread: Thread, value: number): void;
  lua_pushlightuserdata(thread: Thread, address: Pointer): void;
  lua_pushnumber(thread: Thread, value: number): void;
  lua_pushinteger(thread: Thread, value: bigint): void;
  lua_pushlstring(thread: Thread, text: Pointer, length: number): Pointer;
  lua_pushcclosure(thread: Thread, callback: Pointer, upvalues: number): void;
  lua_newuserdatauv(thread: Thread, size: number, values: number): Pointer;

  lua_createtable(thread: Thread, items: number, fields: number): void;
  lua_next(thread: Thread, index: number): number;
  lua_rawset(thread: Thread, index: number): void;
  lua_rawgeti(thread: Thread, index: number, key: bigint): Type;
  lua_rawseti(thread: Thread, index: number, key: bigint): void;
  lua_rawgetp(thread: Thread, index: number, key: Pointer): Type;
  lua_rawsetp(thread: Thread, index: number, key: Pointer): void;
  lua_setmetatable(thread: Thread, index: number): void;
}
