import type { Call } from '../engine/call.ts';
import { type HostFunction, Instance, type LuaClass, Many, type Value } from '../engine/values.ts';

type Pairs = Iterator<readonly [string, Value]>;

/** A loop that is left early leaves only this, for the collector. */
class Cursor {
  readonly pairs: Pairs;

  constructor(pairs: Pairs) {
    this.pairs = pairs;
  }
}

const CURSOR: LuaClass = { name: 'Cursor', members: {} };

const step: HostFunction = (call) => {
  const next = call.self(Cursor).pairs.next();
  return next.done ? null : new Many(...next.value);
};

/** What `__pairs` returns. */
export function iterate(pairs: Pairs): Many {
  return new Many(step, new Instance(CURSOR, new Cursor(pairs)), null);
}

/** Looks like a table by name, but makes each member when it is asked for, so it follows what exists at that moment. */
export function collection(
  name: string,
  namesOf: (call: Call) => Iterable<string>,
  find: (call: Call, name: string) => Value,
): (owner: object | null) => Instance {
  const kind: LuaClass = {
    name,
    members: {},
    metamethods: {
      __index(call) {
        const key = call.scalar(2);
        return typeof key === 'string' ? find(call, key) : null;
      },
      __pairs: (call) => iterate([...namesOf(call)].map((key) => [key, find(call, key)] as const).values()),
    },
  };
  return (owner) => new Instance(kind, owner);
}
