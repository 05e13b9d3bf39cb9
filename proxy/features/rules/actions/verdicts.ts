import { type ActionKeyword, HTTP_SETS, TCP_REQUEST_SETS } from '../../../core/action.ts';
import type { Reply } from '../../../core/error-pages.ts';
import { type Action, Verdict } from '../../../core/rule.ts';
import type { Cause } from '../../../core/stage.ts';
import { compileRefusal, compileReply, REPLY_ARGS, sendAnswer } from '../replies/reply.ts';

const stop: Action = () => Verdict.Stop;

function answerWith(reply: Reply, cause: Cause): Action {
  return (stream) => {
    sendAnswer(stream, reply(stream), cause);
    return Verdict.Done;
  };
}

const reject: Action = (stream) => {
  stream.closeConnection();
  return Verdict.Done;
};

/** The actions that end a rule list. */
export const VERDICT_ACTIONS: readonly ActionKeyword[] = [
  {
    name: 'accept',
    args: '',
    sets: [...TCP_REQUEST_SETS, 'tcpResponse'],
    doc: 'Skips the rest of this list of rules.',
    compile: () => stop,
  },
  { name: 'allow', args: '', sets: HTTP_SETS, doc: 'Skips the rest of this list of rules.', compile: () => stop },
  {
    name: 'return',
    args: `[status <status>] ${REPLY_ARGS}`,
    sets: ['httpRequest', 'httpResponse'],
    doc: 'Answers by itself, by default with an empty 200.',
    compile: (args, scope) => answerWith(compileReply(args, scope, 200), 'L'),
  },
  {
    name: 'deny',
    args: `[deny_status|status <status>] ${REPLY_ARGS}`,
    sets: ['httpRequest', 'httpResponse'],
    doc: 'Refuses, by default with the 403 page for a request and the 502 page for a response.',
    compile: (args, scope) => answerWith(compileRefusal(args, scope, scope.phase === 'httpRequest' ? 403 : 502), 'P'),
  },
  {
    name: 'tarpit',
    args: `[deny_status|status <status>] ${REPLY_ARGS}`,
    sets: ['httpRequest'],
    doc: 'Keeps the client waiting for `timeout tarpit`, then refuses, by default with the 500 page.',
    compile(args, scope) {
      const reply = compileRefusal(args, scope, 500);
      return (stream) => {
        const { tarpit, connect } = stream.backend.timeouts;
        const delay = stream.overrides?.tarpitTimeout ?? (tarpit || connect);
        stream.tarpit(delay, () => sendAnswer(stream, reply(stream), 'P'));
        return Verdict.Wait;
      };
    },
  },
  {
    name: 'reject',
    args: '',
    sets: [...TCP_REQUEST_SETS, 'httpRequest', 'tcpResponse'],
    doc: 'Closes the connection without an answer.',
    compile: () => reject,
  },
  {
    name: 'close',
    args: '',
    sets: ['tcpResponse'],
    doc: 'Closes the connection to the server; the client still gets what has come from it.',
    compile: () => (stream) => {
      stream.endResponseEarly();
      return stream.closed ? Verdict.Done : Verdict.Stop;
    },
  },
];
