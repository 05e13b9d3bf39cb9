import { ConfigError } from '../../config/diagnostics.ts';
import type { ProxyKeyword } from '../../config/keywords.ts';
import type { Module } from '../../config/language.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import { type ActionKeyword, STREAM_SETS } from '../../core/action.ts';
import type { Preloads } from '../../core/process/preloads.ts';
import { appendRule, prependRule, type RuleSet, Verdict } from '../../core/rule.ts';
import type { Stream } from '../../core/stream.ts';
import { OTEL_COMMANDS } from './commands.ts';
import { readModel } from './model-file.ts';
import { eventMask, eventRange, type FilterModel } from './model.ts';
import { BEFORE_SERVER, traceOf } from './trace.ts';

const FILTER: ProxyKeyword = {
  name: 'filter opentelemetry',
  args: '[id <id>] config <file>',
  where: 'fb',
  doc: 'Emits traces, metrics and logs as a file of scopes describes them.',
  parse(proxy, args, scope) {
    let id = 'otel-filter';
    let file: string | undefined;
    while (!args.done) {
      if (args.oneOf(['id', 'config']) === 'id') id = args.next('an id');
      else file = args.next('the name of a file');
    }
    if (file === undefined) throw new ConfigError("'filter opentelemetry' needs 'config <file>'");
    if (proxy.otel.filters.some((other) => other.id === id))
      throw new ConfigError(`another filter here has the id '${id}'`);
    const model = readModel(file, id, scope);
    proxy.otel = { filters: [...proxy.otel.filters, model] };
    proxy.filters = [...proxy.filters, (stream) => stream.runtime.otel.attach(stream, model)];
  },
};

const GROUP_ACTION: ActionKeyword = {
  name: 'otel-group',
  args: '<filter id> <group>',
  doc: "Runs a group of an OpenTelemetry filter's scopes; in a backend, the filter may be the frontend's.",
  sets: STREAM_SETS,
  compile(args, scope) {
    const [id, name] = [args.next('the id of a filter'), args.next('the name of a group')];
    const proxy = scope.proxy!;
    const hasGroup = ({ otel }: ProxyConfig): boolean =>
      otel.filters.some((model) => model.id === id && model.groups.has(name));
    scope.link(({ frontends }) => {
      if (hasGroup(proxy)) return;
      if (proxy.kind !== 'frontend') for (const frontend of frontends.values()) if (hasGroup(frontend)) return;
      throw new ConfigError(`no OpenTelemetry filter with the id '${id}' has a group '${name}'`);
    });
    return (stream) => {
      const trace = traceOf(stream, id);
      trace?.run(trace.model.groups.get(name) ?? []);
      return Verdict.Next;
    };
  },
};

const RESPONSE_EVENTS = eventRange('on-tcp-response', 'on-http-response');

/** The events that no call of a filter marks: they fire from a rule at the start of a rule set. */
const FRONTEND_EVENTS: readonly (readonly [RuleSet, number])[] = [
  ['requestReceived', eventMask('on-http-wait-request')],
  ['httpRequest', eventMask('on-http-body-request', 'on-frontend-http-request')],
  ['switching', eventMask('on-switching-rules-request')],
  ['responseReceived', RESPONSE_EVENTS],
];

function addEventRules(proxy: ProxyConfig, model: FilterModel): void {
  const add = (insert: typeof appendRule, set: RuleSet, events: number): void => {
    const action = (stream: Stream): Verdict => {
      traceOf(stream, model.id)?.fire(events);
      return Verdict.Next;
    };
    if (model.events & events) insert(proxy, set, { action, condition: null, place: proxy.place });
  };
  if (proxy.isFrontend) for (const [set, events] of FRONTEND_EVENTS) add(prependRule, set, events);
  if (proxy.isBackend) add(prependRule, 'stickResponse', RESPONSE_EVENTS);
  add(appendRule, 'requestReady', BEFORE_SERVER);
}

const isTraced = ({ otel }: ProxyConfig): boolean => otel.filters.length > 0;

export const otelModule: Module = {
  proxy: [FILTER],
  actions: [GROUP_ACTION],
  commands: OTEL_COMMANDS,
  preloads: {
    worker: ({ compiledProxies }): Preloads =>
      compiledProxies.some(isTraced) ? { otel: async () => (await import('./sdk.ts')).loadEverything() } : {},
  },
  needsAtLoad: isTraced,
  finishProxy(proxy) {
    for (const model of proxy.otel.filters) addEventRules(proxy, model);
  },
};
