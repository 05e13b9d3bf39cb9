import type { Module } from '../../config/language.ts';
import { finishGlobal } from './check.ts';
import { ACTION } from './hooks/action.ts';
import { addStartRule, FILTER } from './hooks/filter.ts';
import { CONVERTER, FETCH } from './hooks/samples.ts';
import { SERVICE } from './hooks/service.ts';
import { GLOBAL_KEYWORDS } from './keywords.ts';

export const luaModule: Module = {
  global: GLOBAL_KEYWORDS,
  proxy: [FILTER],
  actions: [ACTION],
  services: [SERVICE],
  fetches: [FETCH],
  converters: [CONVERTER],
  finishGlobal,
  finishProxy: addStartRule,
};
