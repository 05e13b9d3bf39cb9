import type { Action } from '../../model/actions.ts';
import { COST } from '../../model/cost.ts';
import { INSPECTION_DEADLINE } from '../../model/firewall.ts';
import { digest } from '../../model/names.ts';
import { request } from '../../model/values.ts';
import { time, word } from '../quote.ts';
import { TEMPLATES } from '../templates.ts';
import type { Section } from './section.ts';
import { formatOf } from './values.ts';

type Inspect = Action & { do: 'inspect' };

/** Room in a frame for the largest head that the proxy can be set to take, and for the other values. */
const HEAD_ROOM = 2 * 1024 * 1024;
/** A request may wait for another's inspection before its own begins. */
const PATIENCE = 2 * INSPECTION_DEADLINE;
/** Where the answer changes nothing, an agent that hangs must not hold requests up for long. */
const DETECTION_PATIENCE = 1000;
const REDIRECT_STATUSES = [301, 302, 303, 307, 308];

const hasStatus = (test: string) => `{ var(txn.waf.status) -m ${test} }`;

/** Returns the name of an engine of the section that suits the action. */
function engineFor({ bodySize, blocks }: Inspect, section: Section): string {
  const { options, output } = section;
  const stock = options.engine === 'haproxy';
  const socket = options.firewallSocket ?? `${options.configDir}/waf.sock`;
  const backend = TEMPLATES.firewall({ address: word(`unix@${socket}`) });
  output.section('firewall', backend);
  const view = {
    timeout: time(blocks ? PATIENCE : DETECTION_PATIENCE),
    frameSize: stock ? 0 : bodySize + HEAD_ROOM,
    bodySize,
    // The byte beyond the limit tells the agent that there is more.
    body: `${stock ? 'req.body' : 'x-req.body'},bytes(0,${bodySize + 1})`,
  };
  const name = `waf-${digest(JSON.stringify(view), 8)}`;
  return section.once(name, `${name}-`, (engine) => {
    const file = output.file('files', 'cfg', TEMPLATES.firewallEngine({ ...view, engine }));
    // Stock HAProxy opens this file when `default-path` no longer holds.
    section.line(`filter spoe engine ${engine} config ${stock ? word(`${options.configDir}/${file}`) : file}`);
  });
}

function waitForBody({ bodySize, passesGrpcBodies }: Inspect, section: Section): void {
  if (bodySize === 0) return;
  const terms = passesGrpcBodies ? ['!{ req.fhdr(content-type) -m beg application/grpc }'] : [];
  section.rule(
    section.options.engine === 'haproxy' ? 'wait-for-body time 60s' : `x-wait-for-body ${bodySize}`,
    ...terms,
  );
}

function enforce({ statuses, redirects }: Inspect, section: Section): void {
  section.rule('deny deny_status 503', `!${hasStatus('found')}`);
  for (const status of redirects ? REDIRECT_STATUSES : []) {
    const terms = [hasStatus(`int ${status}`), '{ var(txn.waf.location) -m found }'];
    section.rule(`redirect location %[var(txn.waf.location)] code ${status}`, ...terms);
  }
  for (const status of statuses.filter((each) => each !== 403)) {
    // The proxy has pages of its own for only some statuses.
    const page = `content-type text/plain string ${word(`${status}: the firewall has refused this request.\n`)}`;
    section.rule(`deny deny_status ${status} ${page}`, hasStatus(`int ${status}`));
  }
  section.rule('deny deny_status 403', hasStatus('int gt 0'));
}

export function writeInspection(action: Inspect, section: Section): void {
  const { output, owner } = section;
  const file = output.file('files', 'conf', action.rules, owner);
  output.chargeOnce(`rules of ${file}`, () => (action.rules.match(/^Sec/gim)?.length ?? 0) * COST.firewallRule);
  const engine = engineFor(action, section);
  const values = {
    rules: [file.slice('files/'.length)],
    route: [action.route],
    target: [request('target', 'routed')],
    id: action.id,
  };
  for (const [name, text] of Object.entries(values))
    section.rule(`set-var-fmt(txn.waf_${name}) ${word(formatOf(text, section))}`);
  waitForBody(action, section);
  // A request that has been routed again must not pass on its last verdict.
  if (action.blocks) section.rule('unset-var(txn.waf.status)');
  section.rule(`send-spoe-group ${engine} request`);
  if (action.blocks) enforce(action, section);
}
