import { ConfigError } from '../../config/diagnostics.ts';
import type { ProxyKeyword } from '../../config/keywords.ts';
import type { Module } from '../../config/language.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import { didYouMean } from '../../config/suggest.ts';
import type { ActionKeyword } from '../../core/action.ts';
import { type Action, appendRule, type Condition, prependRule, type RuleSet } from '../../core/rule.ts';
import { speakerFor } from './connection.ts';
import { type Batch, type Engine, EVENTS, type SpoeEvent } from './engine.ts';
import { readEngine } from './file.ts';
import { offload } from './offload.ts';

function linkBackend({ agent }: Engine, scope: Scope): void {
  scope.link(({ backends }) => {
    const mode = backends.get(agent.backend)?.mode;
    if (!mode)
      throw new ConfigError(`there is no backend '${agent.backend}'${didYouMean(agent.backend, backends.keys())}`);
    if (mode !== 'spop' && mode !== 'tcp')
      throw new ConfigError(`backend '${agent.backend}' has agents for servers, so it needs 'mode spop' or 'mode tcp'`);
  }, agent.place);
}

const FILTER: ProxyKeyword = {
  name: 'filter spoe',
  args: '[engine <name>] config <file>',
  where: 'fb',
  doc: 'Sends the messages that a file describes to an agent, which answers by setting variables.',
  parse(proxy, args, scope) {
    let name: string | null = null;
    let file: string | undefined;
    while (!args.done) {
      if (args.oneOf(['engine', 'config']) === 'engine') name = args.next('a name');
      else file = args.next('the name of a file');
    }
    if (file === undefined) throw new ConfigError("'filter spoe' needs 'config <file>'");
    const engine = readEngine(file, name, proxy, scope);
    if (proxy.spoeEngines.some((other) => other.name === engine.name))
      throw new ConfigError(`another SPOE engine here is named '${engine.name}'`);
    proxy.spoeEngines = [...proxy.spoeEngines, engine];
    linkBackend(engine, scope);
  },
};

function sending(engine: Engine, batch: Batch): Action {
  const speaker = speakerFor(engine.agent);
  return (stream) => offload(stream, engine, speaker, batch);
}

const SEND_GROUP: ActionKeyword = {
  name: 'send-spoe-group',
  args: '<engine> <group>',
  doc: "Sends a group of messages to the agent of one of this section's SPOE filters, and waits for its answer.",
  sets: ['tcpRequest', 'tcpResponse', 'httpRequest', 'httpResponse'],
  compile(args, scope) {
    const [name, group] = [args.next('the name of an engine'), args.next('the name of a group')];
    const proxy = scope.proxy!;
    // The filter's line may stand below the rule.
    const find = (): Action => {
      const engine = proxy.spoeEngines.find((each) => each.name === name);
      if (!engine) throw new ConfigError(`'${proxy.name}' has no 'filter spoe' with the engine '${name}'`);
      const batch = engine.groups.get(group);
      if (!batch) throw new ConfigError(`the agent of the SPOE engine '${name}' has no group '${group}'`);
      return sending(engine, batch);
    };
    scope.link(find);
    let send: Action | undefined;
    return (stream) => (send ??= find())(stream);
  },
};

/** The rule set in which each event fires, for a frontend's engine and for a backend's. */
const EVENT_SETS: Readonly<Record<SpoeEvent, { front: RuleSet; back?: RuleSet }>> = {
  'on-client-session': { front: 'tcpRequest' },
  'on-frontend-tcp-request': { front: 'tcpRequest' },
  'on-frontend-http-request': { front: 'requestBody' },
  'on-backend-tcp-request': { front: 'backendEntered', back: 'tcpRequest' },
  'on-backend-http-request': { front: 'backendRequest', back: 'httpRequest' },
  'on-server-session': { front: 'serverReached', back: 'tcpResponse' },
  'on-tcp-response': { front: 'serverReached', back: 'tcpResponse' },
  'on-http-response': { front: 'responseReceived', back: 'stickResponse' },
};

/** In these an event comes ahead of the section's own rules, and in the others after them. */
const LEADING: ReadonlySet<RuleSet> = new Set(['tcpRequest', 'httpRequest', 'tcpResponse']);

function addEventRules(proxy: ProxyConfig): void {
  const fromElsewhere: Condition = ({ frontend }) => frontend !== proxy;
  const late: Parameters<typeof appendRule>[] = [];
  const early: typeof late = [];
  for (const event of EVENTS) {
    for (const engine of proxy.spoeEngines) {
      const batch = engine.events.get(event);
      if (!batch) continue;
      const add = (set: RuleSet, condition: Condition | null): void => {
        const rule = { condition, action: sending(engine, batch), place: engine.agent.place };
        (LEADING.has(set) ? early : late).push([proxy, set, rule]);
      };
      const { front, back } = EVENT_SETS[event];
      if (proxy.isFrontend) add(front, null);
      if (!proxy.isBackend || !back) continue;
      add(back, event === 'on-http-response' ? (stream) => stream.isHttp && fromElsewhere(stream) : fromElsewhere);
    }
  }
  for (const rule of early.reverse()) prependRule(...rule);
  for (const rule of late) appendRule(...rule);
}

export const spoeModule: Module = {
  proxy: [FILTER],
  actions: [SEND_GROUP],
  finishProxy(proxy) {
    if (proxy.spoeEngines.length > 0) addEventRules(proxy);
  },
};
