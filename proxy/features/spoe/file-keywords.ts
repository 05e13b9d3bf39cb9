// The keywords of the three kinds of section in an SPOE file.

import type { Args } from '../../config/args.ts';
import { ConfigError, type Place } from '../../config/diagnostics.ts';
import { listKeyword, type Named } from '../../config/filter-file.ts';
import type { Keyword } from '../../config/keywords.ts';
import type { Scope } from '../../config/scope.ts';
import type { Condition } from '../../core/rule.ts';
import { defineAcl } from '../../expressions/acl.ts';
import { compileCondition, compileExpression } from '../../expressions/compile.ts';
import type { Acl, Evaluate } from '../../expressions/sample.ts';
import { LENGTH_BYTES, MIN_FRAME_SIZE } from '../../protocols/spop/frames.ts';
import { parseTargets, TARGET_ARGS } from '../logs/target.ts';
import { type Agent, EVENTS, type SpoeEvent } from './engine.ts';

export interface AgentDraft extends Agent {
  messages: Named[];
  groups: Named[];
}

export interface MessageDraft {
  place: Place;
  acls: Map<string, Acl>;
  args: { name: string; evaluate: Evaluate }[];
  event: SpoeEvent | null;
  condition: Condition | null;
}

/** A frame has one byte for their count. */
const MAX_ARGUMENTS = 255;
const LARGEST_FRAME = 2 ** 26;

function variableName(args: Args): string {
  const name = args.next('the name of a variable');
  if (!/^[\w.]+$/.test(name))
    throw new ConfigError(`invalid variable name '${name}': use letters, digits, '_' and '.'`);
  return name;
}

function row(
  usage: string,
  doc: string,
  parse: (agent: AgentDraft, args: Args, scope: Scope) => unknown,
): Keyword<AgentDraft> {
  const [, no, name = '', args = ''] = /^(\[no\] )?([^<]*?)(?: (<.*))?$/.exec(usage)!;
  return { name, args, doc, ...(no && { negatable: true }), parse: (...all) => void parse(...all) };
}

/** HAProxy passes over these since version 3.1, and says nothing. */
const RETIRED = [
  'maxconnrate <number>',
  'maxerrrate <number>',
  'max-waiting-frames <number>',
  '[no] option async',
  '[no] option send-frag-payload',
  'timeout hello <time>',
  'timeout idle <time>',
];

export const AGENT_KEYWORDS: readonly Keyword<AgentDraft>[] = [
  row('use-backend <name>', 'Names the backend whose servers are the agents.', (agent, args) => {
    agent.backend = args.next('the name of a backend');
  }),
  listKeyword('messages', 'Names messages that are sent at their events.', (agent) => agent.messages),
  listKeyword('groups', 'Names groups that `send-spoe-group` can send.', (agent) => agent.groups),
  row('timeout processing <time>', 'Limits how long a stream waits for one answer.', (agent, args) => {
    agent.timeout = args.time();
  }),
  row('max-frame-size <number>', 'Sets the largest frame, up to `tune.bufsize` less 4.', (agent, args, { global }) => {
    agent.maxFrameSize = args.integer(MIN_FRAME_SIZE, global.http.bufferSize - LENGTH_BYTES);
  }),
  row('x-max-frame-size <size>', 'Sets the largest frame, whatever `tune.bufsize` is.', (agent, args) => {
    agent.maxFrameSize = args.size();
    if (agent.maxFrameSize < MIN_FRAME_SIZE || agent.maxFrameSize > LARGEST_FRAME)
      throw new ConfigError(`the size of a frame must be from ${MIN_FRAME_SIZE} to ${LARGEST_FRAME}`);
  }),
  row('[no] option pipelining', 'Lets a connection carry several frames at once.', (agent, args) => {
    agent.pipelining = !args.negated;
  }),
  row('option continue-on-error', 'Keeps a stream offloading after an error.', (agent) => {
    agent.continuesOnError = true;
  }),
  row('option var-prefix <prefix>', "Sets what the agent's variables begin with.", (agent, args) => {
    agent.prefix = variableName(args);
  }),
  row('option force-set-var', 'Lets the agent create process variables.', (agent) => (agent.createsVariables = true)),
  row('register-var-names <name>…', 'Lets the agent create these process variables.', (agent, args) => {
    do agent.registered.push(variableName(args));
    while (!args.done);
  }),
  row('option set-on-error <name>', 'Names the variable for the code of an error.', ({ reports }, args) => {
    reports.error = variableName(args);
  }),
  row(
    'option set-process-time <name>',
    'Names the variable for the time of the last exchange.',
    ({ reports }, args) => {
      reports.processTime = variableName(args);
    },
  ),
  row(
    'option set-total-time <name>',
    "Names the variable for the time of a stream's exchanges.",
    ({ reports }, args) => {
      reports.totalTime = variableName(args);
    },
  ),
  row(
    `[no] log ${TARGET_ARGS} | global`,
    'Adds a destination for a line about each exchange.',
    (agent, args, scope) => {
      agent.logTargets = args.negated ? [] : [...agent.logTargets, ...parseTargets(args, scope)];
    },
  ),
  row('[no] option dontlog-normal', 'Logs only the exchanges that fail.', (agent, args) => {
    agent.logsErrorsOnly = !args.negated;
  }),
  ...RETIRED.map((usage) => row(usage, 'Has no effect, as in HAProxy since 3.1.', (_agent, args) => args.rest())),
];

export const MESSAGE_KEYWORDS: readonly Keyword<MessageDraft>[] = [
  {
    name: 'acl',
    args: '<name> <criterion> [<flag>…] [<pattern>…]',
    doc: "Defines an ACL for this message's event.",
    parse: ({ acls }, args, scope) => defineAcl(acls, args, scope),
  },
  {
    name: 'args',
    args: '[<name>=]<expression>…',
    doc: 'Adds values to the message.',
    parse(message, args, scope) {
      for (const word of args.rest()) {
        const [, name = '', expression = ''] = /^(?:([^=]*)=)?([^]*)$/.exec(word)!;
        message.args.push({ name, evaluate: compileExpression(expression, scope).evaluate });
      }
      if (message.args.length > MAX_ARGUMENTS)
        throw new ConfigError(`a message can have at most ${MAX_ARGUMENTS} arguments`);
    },
  },
  {
    name: 'event',
    args: '<event> [if|unless <condition>]',
    doc: 'Says when the message is sent.',
    parse(message, args, scope) {
      message.event = args.oneOf(EVENTS);
      message.condition = compileCondition(args, scope, message.acls);
    },
  },
];

export const GROUP_KEYWORDS: readonly Keyword<Named[]>[] = [
  listKeyword('messages', 'Names the messages of the group.', (messages) => messages),
];
