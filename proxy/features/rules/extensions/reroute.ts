import { ConfigError } from '../../../config/diagnostics.ts';
import type { ActionKeyword } from '../../../core/action.ts';
import { Overrides } from '../../../core/overrides.ts';
import { applyReroutedStatus } from '../../../core/rerouted-status.ts';
import { type Action, type RuleContext, Verdict } from '../../../core/rule.ts';
import { compileFormat } from '../../../expressions/compile.ts';
import type { VariableList } from '../../../expressions/settings.ts';
import { Headers } from '../../../protocols/http/headers.ts';
import { ruleState } from '../settings.ts';
import { CONDITIONAL } from './error-backend.ts';
import { parseBackendName } from './side-request.ts';

const MAX_REROUTES = 10;

const POINT: Action = () => Verdict.Next;

function variablesWith(list: VariableList | null, prefix: string, wanted: boolean): VariableList {
  return (list ?? []).filter((_, at, all) => String(all[at & ~1]).startsWith(prefix) === wanted);
}

/** Returns the function that undoes what rules do to the stream from now on, but for the variables with this prefix. */
function remember(stream: RuleContext, prefix: string): (() => void) | null {
  const { request, sampleState } = stream;
  if (!request) return null;
  const { method, target, headers } = request;
  const [list, source] = [headers.list.slice(), headers.source];
  const variables = variablesWith(sampleState, prefix, false);
  const overrides = { ...(stream.overrides ?? new Overrides()) };
  return () => {
    Object.assign(request, { method, target, headers: new Headers(list.slice(), null, source) });
    Object.assign(stream.override(), overrides);
    stream.sampleState = [...variables, ...variablesWith(stream.sampleState, prefix, true)];
  };
}

export const REROUTE_ACTIONS: readonly ActionKeyword[] = [
  {
    name: 'x-reroute-point',
    args: '',
    sets: ['httpRequest'],
    doc: 'Marks the place in a frontend at which `x-reroute` goes on.',
    compile: () => POINT,
  },
  {
    name: 'x-keep-request',
    args: '<variable prefix>',
    sets: ['httpRequest'],
    doc: 'Notes the state that `x-reroute` puts back, all but the variables with this prefix.',
    compile(args) {
      const prefix = args.next('the start of a variable name');
      if (!prefix.startsWith('txn.')) throw new ConfigError(`'${prefix}' does not start with txn.`);
      return (stream) => {
        ruleState(stream).restore = remember(stream, prefix);
        return Verdict.Next;
      };
    },
  },
  {
    name: 'x-reroute',
    args: '[same-backend] [target <format>] [get] [status <status>]',
    sets: ['httpRequest', 'httpAfterResponse'],
    doc: 'Gives up the backend and any response, and has the frontend choose again.',
    compile(args, scope) {
      const same = args.accept('same-backend');
      const format = args.accept('target') ? compileFormat(args.next('a path and query'), scope) : null;
      const get = args.accept('get');
      const status = args.accept('status') ? args.integer(200, 599) : undefined;
      const responding = scope.phase === 'httpAfterResponse';
      return (stream) => {
        const { request, frontend, firstBackend, backend } = stream;
        const state = ruleState(stream);
        const point = frontend.rules.httpRequest.findIndex(({ action }) => action === POINT);
        const target = format?.(stream);
        const prepare = (bodyLost: boolean) => {
          state.restore?.();
          state.restore = null;
          stream.override().status = status;
          if (!request) return;
          stream.keepRequestLine();
          if (target !== undefined) {
            request.target = request.target.slice(0, request.pathStart) + target.replace(/^(?!\/)/, '/');
          }
          if (get && request.method !== 'HEAD') request.method = 'GET';
          if (status !== undefined) for (const name of CONDITIONAL) request.headers.delete(name);
          if (!bodyLost) return;
          request.headers.delete('transfer-encoding');
          request.headers.set('content-length', '0');
        };
        const possible = stream.hasBackend && (same || point >= 0) && ++state.reroutes <= MAX_REROUTES;
        if (possible && stream.reroute(same ? (firstBackend ?? backend) : point, prepare)) return Verdict.Done;
        if (responding) return Verdict.Next;
        stream.fail(500, 'P');
        return Verdict.Done;
      };
    },
  },
  {
    name: 'x-rerouted-status',
    args: '',
    sets: ['httpAfterResponse'],
    doc: "Gives one of the proxy's own replies the status that `x-reroute` named.",
    compile: () => (stream) => {
      applyReroutedStatus(stream);
      return Verdict.Next;
    },
  },
  {
    name: 'x-use-servers',
    args: '<backend>',
    sets: ['httpRequest'],
    doc: "Sends the request to another backend's servers, under this backend's HTTP rules and timeouts.",
    compile(args, scope) {
      const name = parseBackendName(args, scope);
      return (stream) => {
        const backend = stream.config.backends.get(name);
        if (!backend || backend.disabled || !stream.hasBackend) {
          stream.fail(503, 'S');
          return Verdict.Done;
        }
        for (const kind of ['connect', 'server', 'tunnel'] as const) {
          const time = stream.overrides?.[`${kind}Timeout`] ?? stream.backend.timeouts[kind];
          stream.overrideTimeout(`${kind}Timeout`, time);
        }
        stream.useServersOf(backend);
        return Verdict.Next;
      };
    },
  },
];
