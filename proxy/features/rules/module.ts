import type { Module } from '../../config/language.ts';
import { ADDRESS_ACTIONS } from './actions/addresses.ts';
import { ENCODED_HEADER_ACTIONS } from './actions/encoded-headers.ts';
import { HEADER_ACTIONS } from './actions/headers.ts';
import { NORMALIZE_ACTION } from './actions/normalize.ts';
import { PACKET_ACTIONS } from './actions/packets.ts';
import { REDIRECT_ACTION } from './actions/redirect.ts';
import { REQUEST_LINE_ACTIONS } from './actions/request-line.ts';
import { USE_SERVICE } from './actions/services.ts';
import { TUNING_ACTIONS } from './actions/tuning.ts';
import { VERDICT_ACTIONS } from './actions/verdicts.ts';
import { addBufferRule, BUFFER_REQUEST, LARGE_BODY, WAIT_ACTIONS } from './actions/waits.ts';
import { RULE_ALIASES } from './aliases.ts';
import { hasherProgram } from './auth/hasher.ts';
import { addPasswordChecks, AUTH_ACTION, AUTH_FETCHES, PROXY_AUTH } from './auth/keywords.ts';
import { USERLIST } from './auth/userlist.ts';
import { ERROR_BACKEND } from './extensions/error-backend.ts';
import { EXT_AUTHZ_ACTION } from './extensions/ext-authz/action.ts';
import { MIRROR_ACTION } from './extensions/mirror.ts';
import { REROUTE_ACTIONS } from './extensions/reroute.ts';
import { SUBREQUEST_ACTION } from './extensions/subrequest.ts';
import { checkInheritedDefaults, checkRules, RULE_KEYWORDS } from './keywords.ts';
import { ADDED_HEADER_KEYWORDS, addHeaderRule, UNIQUE_ID_FETCH } from './options/added-headers.ts';
import { addCaptureRules, CAPTURE } from './options/capture.ts';
import { addMonitorRule, MONITOR_KEYWORDS } from './options/monitor.ts';
import { addScreeningRules, SCREENING_KEYWORDS } from './options/screening.ts';
import { HTTP_ERRORS } from './replies/error-file.ts';
import { ERROR_PAGE_KEYWORDS } from './replies/keywords.ts';

export const rulesModule: Module = {
  global: CAPTURE.global,
  sections: [USERLIST, HTTP_ERRORS],
  finishDefaults: checkInheritedDefaults,
  preloads: { worker: () => ({ hasher: hasherProgram }) },
  proxy: [
    ...RULE_KEYWORDS,
    ...ERROR_PAGE_KEYWORDS,
    ...CAPTURE.proxy,
    ...ADDED_HEADER_KEYWORDS,
    ...MONITOR_KEYWORDS,
    ...SCREENING_KEYWORDS,
    BUFFER_REQUEST,
    PROXY_AUTH,
    ERROR_BACKEND,
  ],
  actions: [
    ...VERDICT_ACTIONS,
    ...HEADER_ACTIONS,
    ...ENCODED_HEADER_ACTIONS,
    ...REQUEST_LINE_ACTIONS,
    NORMALIZE_ACTION,
    REDIRECT_ACTION,
    AUTH_ACTION,
    ...CAPTURE.actions,
    ...ADDRESS_ACTIONS,
    ...WAIT_ACTIONS,
    ...TUNING_ACTIONS,
    ...PACKET_ACTIONS,
    MIRROR_ACTION,
    ...REROUTE_ACTIONS,
    SUBREQUEST_ACTION,
    EXT_AUTHZ_ACTION,
    USE_SERVICE,
  ],
  fetches: [...AUTH_FETCHES, ...CAPTURE.fetches, UNIQUE_ID_FETCH, LARGE_BODY],
  aliases: RULE_ALIASES,
  converters: CAPTURE.converters,
  finishProxy(proxy, scope) {
    checkRules(proxy, scope);
    addMonitorRule(proxy, scope);
    addCaptureRules(proxy);
    addBufferRule(proxy);
    addPasswordChecks(proxy);
    addScreeningRules(proxy);
    addHeaderRule(proxy);
  },
};
