import type { Module } from '../../config/language.ts';
import { BANDWIDTH_ACTIONS, BANDWIDTH_KEYWORDS } from './bandwidth/keywords.ts';
import { KEYED_CACHE_ACTIONS } from './cache/keyed.ts';
import { CACHE_ACTIONS, CACHE_FETCHES, CACHE_FILTER } from './cache/keywords.ts';
import { SHOW_CACHE } from './cache/report.ts';
import { CACHE } from './cache/section.ts';
import {
  addCompressionFilter,
  COMPRESSION_FETCHES,
  COMPRESSION_GLOBALS,
  COMPRESSION_KEYWORDS,
} from './compression/keywords.ts';
import { FILTER_SEQUENCE } from './sequence.ts';
import { SUBSTITUTE_ACTION } from './substitution/keywords.ts';
import { TRACE_FILTER } from './trace.ts';
import { UPLOAD_ACTIONS, UPLOAD_GLOBALS } from './upload/keywords.ts';

export const filtersModule: Module = {
  global: [...COMPRESSION_GLOBALS, ...UPLOAD_GLOBALS],
  sections: [CACHE],
  proxy: [...COMPRESSION_KEYWORDS, CACHE_FILTER, ...BANDWIDTH_KEYWORDS, TRACE_FILTER, FILTER_SEQUENCE],
  actions: [...CACHE_ACTIONS, ...KEYED_CACHE_ACTIONS, ...BANDWIDTH_ACTIONS, SUBSTITUTE_ACTION, ...UPLOAD_ACTIONS],
  fetches: [...COMPRESSION_FETCHES, ...CACHE_FETCHES],
  commands: [SHOW_CACHE],
  finishProxy: addCompressionFilter,
};
