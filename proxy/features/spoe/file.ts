import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import { type Named, readFilterFile, resolveNames, sectionReader } from '../../config/filter-file.ts';
import { KeywordTable } from '../../config/keywords.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import { parseName } from '../../config/values.ts';
import { LENGTH_BYTES } from '../../protocols/spop/frames.ts';
import { encodeValue } from '../../protocols/spop/payloads.ts';
import { string } from '../../protocols/varint.ts';
import type { Batch, Engine, SpoeEvent, SpoeMessage } from './engine.ts';
import {
  AGENT_KEYWORDS,
  type AgentDraft,
  GROUP_KEYWORDS,
  MESSAGE_KEYWORDS,
  type MessageDraft,
} from './file-keywords.ts';

const AGENT = new KeywordTable(AGENT_KEYWORDS);
const MESSAGE = new KeywordTable(MESSAGE_KEYWORDS);
const GROUP = new KeywordTable(GROUP_KEYWORDS);

/** The sections that belong to one engine in a file. */
class Sections {
  agent: AgentDraft | null = null;
  readonly messages = new Map<string, MessageDraft>();
  readonly groups = new Map<string, Named[]>();
  private readLine: ((args: Args) => void) | null = null;
  private readonly scope: Scope;

  constructor(scope: Scope) {
    this.scope = scope;
  }

  read(args: Args): void {
    const kind = args.peek()!;
    if (['spoe-agent', 'spoe-message', 'spoe-group'].includes(kind)) {
      args.position++;
      this.readLine = this.open(kind, parseName(args.next('a name')));
    } else if (this.readLine) this.readLine(args);
    else throw new ConfigError(`'${kind}' is outside any section`);
    args.end();
  }

  private open(kind: string, name: string): (args: Args) => void {
    const { scope } = this;
    if (kind === 'spoe-agent') {
      if (this.agent) throw new ConfigError("an engine can have only one 'spoe-agent' section");
      return sectionReader(kind, AGENT, (this.agent = newAgent(name, scope)), scope);
    }
    if ((kind === 'spoe-group' ? this.groups : this.messages).has(name))
      throw new ConfigError(`another '${kind}' section is already named '${name}'`);
    if (kind === 'spoe-group') return sectionReader(kind, GROUP, this.groups.set(name, []).get(name)!, scope);
    const message: MessageDraft = { place: scope.place, acls: new Map(), args: [], event: null, condition: null };
    this.messages.set(name, message);
    return sectionReader(kind, MESSAGE, message, scope);
  }
}

function newAgent(name: string, { place, global }: Scope): AgentDraft {
  return {
    name,
    place,
    backend: '',
    timeout: 0,
    maxFrameSize: global.http.bufferSize - LENGTH_BYTES,
    pipelining: true,
    prefix: name,
    continuesOnError: false,
    createsVariables: false,
    registered: [],
    reports: {},
    logTargets: [],
    logsErrorsOnly: false,
    messages: [],
    groups: [],
  };
}

function compileMessage(name: string, { args, condition }: MessageDraft): SpoeMessage {
  const head = string(name) + String.fromCharCode(args.length);
  const labelled = args.map(({ name: label, evaluate }) => ({ label: string(label), evaluate }));
  return {
    condition,
    encode: (stream) =>
      labelled.reduce((text, { label, evaluate }) => text + label + encodeValue(evaluate(stream)), head),
  };
}

function requireOnce(list: readonly Named[], what: string, scope: Scope): void {
  for (const [index, { name, place }] of list.entries())
    if (list.findIndex((other) => other.name === name) < index)
      scope.alert(`the ${what} '${name}' is used twice`, place);
}

/** A listen section has one moment for the events of both its sides. */
function eventIn({ kind }: ProxyConfig, event: SpoeEvent): SpoeEvent | null {
  if (kind === 'backend') return /client|frontend/.test(event) ? null : event;
  return kind === 'listen' ? (event.replace('backend', 'frontend') as SpoeEvent) : event;
}

function eventsOf(agent: AgentDraft, { messages }: Sections, proxy: ProxyConfig, scope: Scope): Engine['events'] {
  const events = new Map<SpoeEvent, Batch>();
  for (const [name, draft] of resolveNames(agent.messages, messages, 'spoe-message', scope)) {
    const event = draft.event && eventIn(proxy, draft.event);
    if (event) {
      const earlier = events.get(event)?.messages ?? [];
      events.set(event, { label: `EVENT:${event}`, messages: [...earlier, compileMessage(name, draft)] });
    } else {
      const why = draft.event ? `backend '${proxy.name}' has no '${draft.event}'` : "it has no 'event'";
      scope.warn(`the message '${name}' is ignored, because ${why}`, draft.place);
    }
  }
  return events;
}

function groupsOf(agent: AgentDraft, { messages, groups }: Sections, scope: Scope): Engine['groups'] {
  const used = resolveNames(agent.groups, groups, 'spoe-group', scope);
  requireOnce(
    used.flatMap(([, list]) => list),
    'message',
    scope,
  );
  const compile = (list: readonly Named[]): SpoeMessage[] =>
    resolveNames(list, messages, 'spoe-message', scope).map(([name, draft]) => compileMessage(name, draft));
  return new Map(used.map(([name, list]) => [name, { label: `GROUP:${name}`, messages: compile(list) }]));
}

/** Compiles the part of a file that belongs to the engine of this name, or without one the part above all `[name]`s. */
export function readEngine(file: string, name: string | null, proxy: ProxyConfig, scope: Scope): Engine {
  const sections = new Sections(scope);
  readFilterFile(file, scope, 'log', (args, owner) => {
    if (owner === name) sections.read(args);
  });
  const { agent } = sections;
  if (!agent) throw new ConfigError(`'${file}' has no 'spoe-agent' section${name === null ? '' : ` under [${name}]`}`);
  if (agent.backend === '') throw new ConfigError(`the agent '${agent.name}' in '${file}' needs 'use-backend'`);
  if (agent.messages.length + agent.groups.length === 0)
    scope.warn(`the agent '${agent.name}' has no 'messages' or 'groups', so it is never asked`, agent.place);
  requireOnce(agent.messages, 'message', scope);
  requireOnce(agent.groups, 'group', scope);
  return {
    name: name ?? agent.name,
    agent,
    events: eventsOf(agent, sections, proxy, scope),
    groups: groupsOf(agent, sections, scope),
    counts: { processed: 0, errors: 0 },
  };
}
