import type { Module } from '../../config/language.ts';
import { PROXY_FETCHES, PROXY_SERVER_KEYWORDS } from './keywords.ts';

export const proxyProtocolModule: Module = { server: PROXY_SERVER_KEYWORDS, fetches: PROXY_FETCHES };
