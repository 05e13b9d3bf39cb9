import type { Call } from './call.ts';

/** Throw it from a host function: it becomes a Lua error at the line of the call. So does a ConfigError. */
export class LuaError extends Error {}

/** A Lua value that JavaScript holds, until `Vm.release`. */
export class Ref {
  readonly key: number;

  constructor(key: number) {
    this.key = key;
  }
}

/** What objects of one kind share. It becomes a metatable when a state first needs it. */
export interface LuaClass {
  readonly name: string;
  readonly members: Readonly<Record<string, Value>>;
  /** `__pairs` and its kin. With `__index` here, `members` is not used. */
  readonly metamethods?: Readonly<Record<string, HostFunction>>;
  /** Supplies a member that `members` lacks, once. */
  readonly lateMember?: (name: string, call: Call) => Value;
}

/** What a Lua object stands for. */
export interface Payload {
  /** Lua has collected the object, or its state has ended. */
  dispose?(): void;
}

/** Becomes a new table of a class. A method gets `payload` from `Call.self`. */
export class Instance {
  readonly kind: LuaClass;
  readonly payload: object | null;
  readonly fields: Fields | null;

  constructor(kind: LuaClass, payload: object | null = null, fields: Fields | null = null) {
    this.kind = kind;
    this.payload = payload;
    this.fields = fields;
  }
}

/** The light userdata that libraries use for a null that a table can hold. */
export const NULL_POINTER = Symbol('NULL');

export interface Fields {
  readonly [name: string]: Value;
}

/** Strings hold one byte a character. Whole numbers become integers, and arrays are numbered from 1. */
export type Value =
  | undefined
  | null
  | boolean
  | number
  | bigint
  | string
  | Buffer
  | typeof NULL_POINTER
  | Ref
  | Instance
  | HostFunction
  | readonly Value[]
  | ReadonlyMap<string | number, Value>
  | Fields;

/** Nil, functions and the like are read as undefined. */
export type Scalar = undefined | boolean | number | bigint | string;
export type Data = Scalar | Table;
export type Table = Map<Scalar, Data>;

/** Several results. */
export class Many {
  readonly values: readonly Value[];

  constructor(...values: Value[]) {
    this.values = values;
  }
}

export const PENDING = Symbol('pending');

/** Suspends the caller. `poll` is asked at once and after each `Task.wake`, until it gives the function's result. */
export class Wait {
  readonly poll: () => Result | typeof PENDING;
  /** The task has ended while it waited. */
  readonly abandon: (() => void) | undefined;

  constructor(poll: () => Result | typeof PENDING, abandon?: () => void) {
    this.poll = poll;
    this.abandon = abandon;
  }
}

/** Undefined is no result at all, and null is nil. */
export type Result = Value | Many | Wait | void;

export type HostFunction = (call: Call) => Result;
