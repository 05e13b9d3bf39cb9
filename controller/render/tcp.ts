import { addressIn } from '../model/conditions.ts';
import type { TcpListener } from '../model/listeners.ts';
import type { TcpBackend } from '../model/routes.ts';
import type { PlanOptions } from '../plan.ts';
import { logLineRules } from './log-line.ts';
import type { Contribution } from './output.ts';
import { time } from './quote.ts';
import { writeActions } from './rules/actions.ts';
import { termsOf } from './rules/conditions.ts';
import { Section } from './rules/section.ts';
import { bindLines, serversView, words } from './servers.ts';
import { innerSocket } from './sites.ts';
import { TEMPLATES } from './templates.ts';

/** Returns the option for the `bind` lines, or writes the rule that asks only some clients for a PROXY header. */
export function acceptProxy(from: TcpListener['proxyProtocol'], section: Section): string {
  if (typeof from === 'boolean') return from ? 'accept-proxy' : '';
  section.line(`tcp-request connection expect-proxy layer4 if ${termsOf(addressIn(from), section).join(' ')}`);
  return '';
}

/** With a listener, the two share one section. */
export function renderTcp(
  {
    name,
    owner,
    actions,
    servers,
    innerListener,
    algorithm,
    idleTimeout,
    connectTimeout,
    retries,
    retryWindow,
  }: TcpBackend,
  listener: TcpListener | undefined,
  options: PlanOptions,
  output: Contribution,
): void {
  const section = new Section('back', owner, options, output);
  const bindOptions = words(
    listener && acceptProxy(listener.proxyProtocol, section),
    listener?.certificate && `ssl crt ${output.certificate(listener.certificate)}`,
  );
  if (listener?.logLine && options.engine === 'fairlead')
    for (const line of logLineRules(listener.logLine)) section.line(line);
  writeActions(actions, 'tcp-request content', section);
  if (connectTimeout) section.line(`timeout connect ${time(connectTimeout)}`);
  if (retries !== undefined) section.line(`retries ${retries}`);
  if (retryWindow) section.line(`x-retry-within ${time(retryWindow)}`);
  const text = TEMPLATES.tcp({
    name,
    binds: listener && bindLines(listener, options, output.whole.listens, bindOptions),
    logFormat: listener?.logFormat,
    unlogged: listener?.unlogged,
    idleTimeout,
    algorithm,
    lines: section.lines(),
    ...serversView(servers, options, output),
    ...(innerListener && { servers: [`inner ${innerSocket(innerListener, options)} send-proxy-v2`] }),
  });
  output.section(name, text, owner);
}
