import type { Module } from '../../config/language.ts';
import { TABLE_ACTIONS } from './actions.ts';
import { TABLE_COMMANDS } from './commands.ts';
import { TABLE_CONVERTERS, TABLE_FETCHES } from './fetches.ts';
import { addTableRules } from './implied-rules.ts';
import { STICK_TABLE, TABLE_GLOBALS } from './keywords.ts';
import { PEERS_SECTION, SHARD } from './peers/section.ts';
import { SHOW_PEERS } from './peers/status.ts';
import { addStoreRule, STICK_KEYWORDS } from './sticking.ts';

export const tablesModule: Module = {
  global: TABLE_GLOBALS,
  proxy: [STICK_TABLE, ...STICK_KEYWORDS],
  server: [SHARD],
  sections: [PEERS_SECTION],
  fetches: TABLE_FETCHES,
  converters: TABLE_CONVERTERS,
  actions: TABLE_ACTIONS,
  commands: [...TABLE_COMMANDS, SHOW_PEERS],
  needsAtLoad: ({ table, tableUse }) => table !== null || tableUse !== null,
  finishProxy(proxy, scope) {
    addStoreRule(proxy);
    addTableRules(proxy, scope);
  },
};
