import type { Action, Subrequest } from '../../model/actions.ts';
import type { Header, Replacement } from '../../model/values.ts';
import { argument, time, word } from '../quote.ts';
import { renderUpstream, words } from '../servers.ts';
import { writeCacheRule } from './cache.ts';
import { flagOf, termsOf } from './conditions.ts';
import { writeInspection } from './firewall.ts';
import { writeLimits } from './limits.ts';
import type { Phase, Section } from './section.ts';
import { writeTokenCheck } from './token.ts';
import { formatOf, patternOf, sampleOf, variableName } from './values.ts';

/** The length that the frontends declare for each value in the log line. */
export const CAPTURE_LENGTH = 1024;

/** Writes a list of actions as rules of one phase. */
export function writeActions(actions: readonly Action[], phase: Phase, section: Section): void {
  section.phase = phase;
  for (const action of actions) {
    const when = action.when?.test === 'all' && action.when.of.length === 0 ? undefined : action.when;
    const outer = section.guards.slice();
    if (when && action.do === 'block') {
      // The flag is set only where the outer guards hold, so it stands for them too.
      section.guards.splice(0, Infinity, flagOf(when, section));
    } else if (when) section.guards.push(...termsOf(when, section));
    writeAction(action, section);
    section.guards.splice(0, Infinity, ...outer);
  }
}

export function headerOptions(headers: readonly Header[], section: Section): string[] {
  const last = new Map(headers.map((header) => [header.name.toLowerCase(), header]));
  return [...last.values()].map(({ name, value }) => `hdr ${word(name)} ${word(formatOf(value, section))}`);
}

function subrequestWords({ to, target, headers }: Subrequest, section: Section): string {
  const backend = typeof to === 'string' ? to : renderUpstream(to, section.options, section.output);
  return words(backend, word(formatOf(target, section)), ...headerOptions(headers, section));
}

function replyWords(body: Replacement | undefined, type: string, headers: readonly Header[], section: Section): string {
  const literal = body?.every((piece) => typeof piece === 'string') ? body.join('') : undefined;
  const content =
    body && literal !== '' && (literal ? `string ${word(literal)}` : `lf-string ${word(formatOf(body, section))}`);
  return words(content && `content-type ${word(type)} ${content}`, ...headerOptions(headers, section));
}

/** The one place in which an action becomes config text. */
function writeAction(action: Action, section: Section): void {
  const format = (text: Replacement) => word(formatOf(text, section));
  // The proxy warns about the rules that follow an answer without a condition.
  const answer = (text: string) => section.rule(text, ...(section.guards.length > 0 ? [] : ['TRUE']));
  switch (action.do) {
    case 'block':
      return writeActions(action.actions, section.phase, section);
    case 'set-header':
    case 'add-header':
      return section.rule(`${action.do} ${word(action.name)} ${format(action.value)}`);
    case 'remove-header':
      return section.rule(`del-header ${word(action.name)}`);
    case 'remove-headers':
      return section.rule(`del-header ${word(patternOf(action.pattern, section))} -m reg`);
    case 'replace-header': {
      const keyword = action.list ? 'replace-value' : 'replace-header';
      return section.rule(
        `${keyword} ${word(action.name)} ${word(patternOf(action.pattern, section))} ${format(action.by)}`,
      );
    }
    case 'set-variable':
      return section.rule(`set-var-fmt(${variableName(action.name)}) ${format(action.value)}`);
    case 'keep':
      return section.rule(`set-var(${variableName(action.name)}) ${word(sampleOf(action.value, section))}`);
    case 'forget':
      return section.rule(`unset-var(${variableName(action.name)})`);
    case 'set-path':
    case 'set-query':
      return section.rule(`${action.do} ${format(action.value)}`);
    case 'set-target':
      return section.rule(`set-pathq ${format(action.value)}`);
    case 'replace-path':
      return section.rule(`replace-path ${word(patternOf(action.pattern, section))} ${format(action.by)}`);
    case 'decode-path':
      return section.rule('normalize-uri percent-decode-unreserved strict');
    case 'set-address': {
      const place = action.fromEnd === 'first' ? 1 : -action.fromEnd;
      return section.rule(`set-src ${word(`req.hdr_ip(${argument(action.header)},${place})`)}`);
    }
    case 'identify':
      return section.rule(
        `add-header ${action.header} %[uuid,${action.form === 'digits' ? 'regsub(-,,g),' : ''}set-var(txn.id)]`,
        `!{ req.fhdr(${action.header.toLowerCase()}),set-var(txn.id) -m found }`,
      );
    case 'redirect':
      if (action.bare) return answer(`return status ${action.status} hdr Location ${format(action.location)}`);
      return answer(`redirect location ${format(action.location)} code ${action.status}`);
    case 'respond': {
      const body = action.status === 204 || action.status === 304 ? undefined : action.body;
      const reply = replyWords(body, action.type ?? 'text/plain', action.headers ?? [], section);
      return answer(words(`return status ${action.status}`, reply));
    }
    case 'refuse': {
      if (section.phase === 'tcp-request content') return answer('reject');
      const body = action.body === undefined ? undefined : [action.body];
      const reply = replyWords(body, 'text/plain', action.headers ?? [], section);
      return answer(words(`deny deny_status ${action.status}`, reply));
    }
    case 'drop':
      return answer('reject');
    case 'keep-request':
      return section.rule(`x-keep-request ${variableName(action.lasting)}`);
    case 'reroute':
      if (action.target) section.output.need('reroutes');
      return section.rule(
        words(
          'x-reroute',
          action.target ? `target ${format(action.target)}` : 'same-backend',
          action.get && 'get',
          action.status && `status ${action.status}`,
        ),
      );
    case 'use-servers':
      return section.rule(`x-use-servers ${renderUpstream(action.to, section.options, section.output)}`);
    case 'set-method':
      return section.rule(`set-method ${word(action.method)}`);
    case 'set-timeout':
      return section.rule(`set-timeout ${action.of} ${time(action.milliseconds)}`);
    case 'use-cache':
    case 'store':
      return writeCacheRule(action, section);
    case 'assume-answer':
      return section.rule(`set-var(txn.subrequest_status) int(${action.status})`);
    case 'set-status':
      return section.rule(action.status === 'rerouted' ? 'x-rerouted-status' : `set-status ${action.status}`);
    case 'substitute': {
      const { text, by, types, once, keepsValidators } = action;
      const options = words(once && 'once', `types ${word(types.join(','))}`, keepsValidators && 'keep-validators');
      return section.rule(`x-substitute ${format(text)} ${format(by)} ${options}`);
    }
    case 'ask-password':
      return answer(`auth realm ${word(action.realm)}`);
    case 'limit':
      return writeLimits(action.limits, section);
    case 'limit-body':
      return section.options.engine === 'haproxy'
        ? section.rule('deny deny_status 413', `{ req.hdr_val(content-length) gt ${action.bytes} }`)
        : section.rule(`x-body-limit ${action.bytes}`);
    case 'inspect':
      return writeInspection(action, section);
    case 'verify-token':
      return writeTokenCheck(action, section);
    case 'ask': {
      const { method, take, cookies, cache } = action;
      const rule = words(
        `http-request x-subrequest ${subrequestWords(action, section)} method ${method}`,
        cookies !== 'never' && `cookies ${cookies}`,
        ...take.map((name) => `take ${word(name)}`),
        cache && `cache-key ${format(cache.key)}`,
        ...(cache?.lifetimes ?? []).map(({ status, milliseconds }) => `cache-for ${status} ${milliseconds}ms`),
      );
      const condition = section.guards.join(' ');
      // Which of the answer's headers are read is known only after the later actions.
      const kept = () => section.keptAnswerHeaders().map(([header, variable]) => `keep ${word(header)} ${variable}`);
      return section.line(() => words(rule, ...kept(), condition && `if ${condition}`));
    }
    case 'authorize': {
      const { to, send, bodyLimit, over } = action;
      const own =
        over.protocol === 'http'
          ? [over.prefix && `prefix ${word(over.prefix)}`, over.take.length > 0 && `take ${word(over.take.join(','))}`]
          : [`authority ${word(over.authority)}`];
      const start = `x-ext-authz ${renderUpstream(to, section.options, section.output)} ${over.protocol}`;
      return section.rule(
        words(start, ...own, send.length > 0 && `send ${word(send.join(','))}`, bodyLimit && `body ${bodyLimit}`),
      );
    }
    case 'mirror':
      return section.rule(words(`x-mirror ${subrequestWords(action, section)}`, !action.body && 'no-body'));
    case 'limit-rate':
      return section.rule(words(`x-limit-rate ${action.bytesPerSecond}`, action.after && `after ${action.after}`));
    case 'no-retry':
      return section.rule('disable-l7-retry');
    case 'no-log':
      return section.rule('set-log-level silent');
    case 'log':
      return action.values.forEach((value, slot) => {
        section.output.need(`capture${slot}`);
        section.rule(`set-var-fmt(txn.capture) ${format(value)}`);
        section.rule(`capture var(txn.capture),bytes(0,${Math.min(action.length, CAPTURE_LENGTH)}) id ${slot}`);
      });
    case 'trace':
      section.rule(`set-var-fmt(txn.otel) ${format([action.names.join('/')])}`);
      section.rule(`set-var-fmt(txn.otel_route) ${format([action.route])}`);
      if (action.spanName) section.rule(`set-var-fmt(txn.otel_name) ${format(action.spanName)}`);
      return section.rule(`otel-group otel ${action.trustIncoming ? 'trusted' : 'untrusted'}`);
    default:
      return action satisfies never;
  }
}
