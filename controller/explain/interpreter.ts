import type { RequestAction, ResponseAction } from '../model/actions.ts';
import { decodeUnreserved } from '../model/path.ts';
import { type Known, type RequestState, UNKNOWN, search, shown } from './request-state.ts';

/** How the proxy answers by itself. */
export interface Answer {
  status: number;
  location?: string;
  why: string;
  /** Set where the request is routed again instead. `status` is then what a server's response gets, or 0. */
  reroute?: { target: string | undefined; get: boolean };
}

type Interpreted = RequestAction | ResponseAction;

/**
 * Runs a list of actions on a request, as the proxy runs their rendered form. Returns the answer, or undefined if the
 * request goes on. Some conditions depend on the client or on another server. The request is taken to pass those, and
 * whatever is set under one of them is unknown from then on.
 */
export function interpret(actions: readonly Interpreted[], state: RequestState, certain = true): Answer | undefined {
  for (const [index, action] of actions.entries()) {
    const holds = action.when ? state.test(action.when) : true;
    if (holds === false) {
      if (action.do === 'block') state.skipped.add(action);
      continue;
    }
    const sure = certain && holds === true;
    const answer = run(action, state, sure);
    if (!answer || !sure) continue;
    for (const later of actions.slice(index + 1)) state.skipped.add(later);
    return answer;
  }
  return undefined;
}

/** What a request needs to get past the actions that it cannot be shown to pass. */
export function needsOf(actions: readonly RequestAction[], skipped?: ReadonlySet<object>): string[] {
  return actions.flatMap((action) => {
    if (skipped?.has(action)) return [];
    return [action.needs ?? [], action.do === 'block' ? needsOf(action.actions, skipped) : []].flat();
  });
}

function run(action: Interpreted, state: RequestState, sure: boolean): Answer | undefined {
  const { variables, response } = state;
  const { headers } = response ?? state;
  const put = (map: Map<string, Known>, name: string, value: Known): undefined => {
    map.set(name, sure || value === map.get(name) ? value : { unknown: shown(value ?? map.get(name)) });
  };
  const retarget = (target: string): undefined => {
    if (sure) state.target = target;
  };
  switch (action.do) {
    case 'block':
      return interpret(action.actions, state, sure);
    // A value reads the last header of its name, so adding one is like setting it.
    case 'set-header':
    case 'add-header':
      return put(headers, action.name.toLowerCase(), state.expand(action.value));
    case 'remove-header':
      return put(headers, action.name.toLowerCase(), undefined);
    case 'remove-headers':
      for (const name of headers.keys()) if (search(action.pattern, name)) put(headers, name, undefined);
      return undefined;
    case 'replace-header': {
      const value = headers.get(action.name.toLowerCase());
      const groups = typeof value === 'string' && search(action.pattern, value);
      return groups ? put(headers, action.name.toLowerCase(), state.expand(action.by, groups)) : undefined;
    }
    case 'set-variable':
      return put(variables, action.name, state.expand(action.value));
    case 'keep':
      return put(variables, action.name, state.read(action.value) ?? variables.get(action.name));
    case 'forget':
      return put(variables, action.name, undefined);
    case 'set-method':
      if (sure) state.method = action.method;
      return undefined;
    case 'set-status':
      if (sure && response)
        response.status = action.status === 'rerouted' ? state.reroutedStatus || response.status : action.status;
      return undefined;
    case 'use-servers':
      if (sure) state.servers = action;
      return undefined;
    case 'assume-answer':
      state.answerStatus = sure ? `${action.status}` : UNKNOWN.answer;
      return undefined;
    case 'keep-request':
      state.keep(action.lasting);
      return undefined;
    case 'reroute': {
      const reroute = { target: action.target && shown(state.expand(action.target)), get: action.get === true };
      return { status: action.status ?? 0, why: 'it is routed again', reroute };
    }
    case 'drop':
      return { status: 444, why: `${action.why} by closing the connection` };
    case 'set-path':
      return retarget(shown(state.expand(action.value)) + state.query);
    case 'set-query':
      return retarget(`${state.path}?${shown(state.expand(action.value))}`);
    case 'set-target':
      return retarget(shown(state.expand(action.value)));
    case 'replace-path': {
      const groups = search(action.pattern, state.path);
      return groups && retarget(shown(state.expand(action.by, groups)) + state.query);
    }
    case 'decode-path':
      return retarget(decodeUnreserved(state.path) + state.query);
    case 'identify':
      return put(headers, action.header.toLowerCase(), headers.get(action.header.toLowerCase()) ?? UNKNOWN.id);
    case 'ask':
      state.answerStatus = UNKNOWN.answer;
      for (const name of action.take) headers.set(name.toLowerCase(), UNKNOWN.answer);
      return undefined;
    case 'authorize':
      if (action.over.protocol === 'http')
        for (const name of action.over.take) headers.set(name.toLowerCase(), UNKNOWN.answer);
      return undefined;
    case 'redirect':
      return { status: action.status, location: shown(state.expand(action.location)), why: action.why };
    case 'respond':
    case 'refuse':
      return { status: action.status, why: action.why };
    case 'ask-password':
      return { status: 401, why: 'it has no valid password' };
    // These change nothing that can be known beforehand.
    case 'set-address':
    case 'set-timeout':
    case 'use-cache':
    case 'limit':
    case 'limit-body':
    case 'inspect':
    case 'verify-token':
    case 'mirror':
    case 'no-retry':
    case 'no-log':
    case 'log':
    case 'trace':
      return undefined;
    default:
      return action satisfies never;
  }
}
