// The `core.register_…` functions.

import type { RuleSet } from '../../../core/rule.ts';
import { type Call, textsOf } from '../engine/call.ts';
import { type HostFunction, LuaError } from '../engine/values.ts';
import type { Entry, Registrations } from '../registrations.ts';

const RULE_SETS: Readonly<Record<string, RuleSet>> = {
  'tcp-req': 'tcpRequest',
  'tcp-res': 'tcpResponse',
  'http-req': 'httpRequest',
  'http-res': 'httpResponse',
  'http-after-res': 'httpAfterResponse',
};
const MAX_TASK_ARGUMENTS = 4;

function atLoad(name: string, register: (call: Call, registered: Registrations) => void): [string, HostFunction] {
  const hosted: HostFunction = (call) => {
    const { state } = call.context;
    if (!state.isLoading) throw new LuaError(`${name}: not available outside of body context`);
    register(call, state.registered);
  };
  return [name, hosted];
}

function add<T>(entries: Map<string, T>, name: string, entry: T): void {
  if (entries.has(name)) throw new LuaError(`'lua.${name}' is registered more than once`);
  entries.set(name, entry);
}

function registerAction(call: Call, { action }: Registrations): void {
  const name = call.string(1);
  const entry = { callee: call.keepFunction(3), argumentCount: call.optionalInteger(4) ?? 0 };
  const bySet: Entry<'action'> = action.get(name) ?? new Map();
  for (const word of textsOf(call.table(2))) {
    if (!Object.hasOwn(RULE_SETS, word))
      throw new LuaError(`'${word}' is not one of the rule sets ${Object.keys(RULE_SETS).join(', ')}`);
    if (bySet.has(RULE_SETS[word]!)) throw new LuaError(`'lua.${name}' is registered more than once`);
    action.set(name, bySet.set(RULE_SETS[word]!, entry));
  }
}

function registerService(call: Call, { service }: Registrations): void {
  const mode = call.string(2);
  if (mode !== 'tcp' && mode !== 'http')
    throw new LuaError(`'${mode}' is not the mode of a service: use 'tcp' or 'http'`);
  add(service, call.string(1), { callee: call.keepFunction(3), mode });
}

function registerTask(call: Call): void {
  const { state } = call.context;
  if (call.count > MAX_TASK_ARGUMENTS + 1) throw new LuaError(`a task takes at most ${MAX_TASK_ARGUMENTS} arguments`);
  const callee = call.keepFunction(1);
  const args = Array.from({ length: call.count - 1 }, (_, index) => call.keep(index + 2));
  state.spawn(callee, args, () => [callee, ...args].forEach((each) => state.vm.release(each)));
}

export const REGISTER_FUNCTIONS: Record<string, HostFunction> = Object.fromEntries([
  atLoad('register_action', registerAction),
  atLoad('register_service', registerService),
  atLoad('register_fetches', (call, { fetch }) => add(fetch, call.string(1), call.keepFunction(2))),
  atLoad('register_converters', (call, { converter }) => add(converter, call.string(1), call.keepFunction(2))),
  atLoad('register_filter', (call, { filter }) =>
    add(filter, call.string(1), { kind: call.keep(2), configure: call.keepFunction(3) }),
  ),
  atLoad('register_cli', (call, { command }) =>
    add(command, textsOf(call.table(1)).join(' '), { usage: call.string(2), callee: call.keepFunction(3) }),
  ),
  atLoad('register_init', (call) => call.context.state.inits.push(call.keepFunction(1))),
  ['register_task', registerTask],
]);
