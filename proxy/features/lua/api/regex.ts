import { ConfigError } from '../../../config/diagnostics.ts';
import { compileRegex, type Regex } from '../../../expressions/regex/regex.ts';
import type { Call } from '../engine/call.ts';
import { Instance, type LuaClass, Many } from '../engine/values.ts';

class LuaRegex {
  readonly regex: Regex;

  constructor(regex: Regex) {
    this.regex = regex;
  }
}

const REGEX: LuaClass = {
  name: 'Regex',
  members: {
    exec: (call) => call.self(LuaRegex).regex.test(call.string(2)),
    match(call) {
      const groups = call.self(LuaRegex).regex.exec(call.string(2))?.groups;
      // As in HAProxy, the list ends at the first group that took no part.
      const gap = groups?.indexOf(undefined) ?? -1;
      return new Many(groups !== undefined, (gap < 0 ? groups : groups?.slice(0, gap)) ?? []);
    },
  },
};

export const REGEX_LIBRARY = {
  new(call: Call): Many {
    try {
      return new Many(true, new Instance(REGEX, new LuaRegex(compileRegex(call.string(1), !call.isTrue(2)))));
    } catch (error) {
      if (error instanceof ConfigError) return new Many(false, error.message);
      throw error;
    }
  },
};
