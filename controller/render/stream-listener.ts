import type { StreamListener } from '../model/listeners.ts';
import { ANY_HOST } from '../model/routes.ts';
import type { PlanOptions } from '../plan.ts';
import type { Contribution } from './output.ts';
import { time } from './quote.ts';
import { writeActions } from './rules/actions.ts';
import { Section } from './rules/section.ts';
import { bindLines, words } from './servers.ts';
import { innerSocket, nameLookup, siteCertificates } from './sites.ts';
import { acceptProxy } from './tcp.ts';
import { TEMPLATES } from './templates.ts';

/** How long a client may take to send the start of its handshake. */
const HELLO_TIMEOUT_MS = 30_000;

function tlsOptions({ sites = [], owner }: StreamListener, output: Contribution): string | undefined {
  const first = (sites.find(({ name }) => name === ANY_HOST) ?? sites[0])?.certificates[0];
  const list = first && `${output.certificate(first.certificate)} !*\n${siteCertificates(sites, output)}`;
  return list && `ssl crt-list ${output.file('lists', 'txt', list, owner)}`;
}

function routingRules({ routes, byServerName, sites }: StreamListener, section: Section): void {
  const names = routes.map(({ serverName }) => serverName);
  if (byServerName && !sites) {
    section.line(`tcp-request inspect-delay ${time(HELLO_TIMEOUT_MS)}`);
    section.rule('reject', '!{ req.ssl_hello_type 1 }');
  }
  const serverName = `${sites ? 'ssl_fc_sni' : 'req.ssl_sni'},lower`;
  for (const rule of nameLookup('txn.name', serverName, names, section)) section.rule(rule);
  const served = routes.filter(({ backends }) => backends.length > 0);
  const lastOnes = served.map(({ serverName: name, backends }) => `${name} ${backends.at(-1)?.name}\n`).join('');
  if (lastOnes)
    section.rule(
      `set-var(txn.route) var(txn.name),map(${section.output.file('maps', 'map', lastOnes, section.owner)})`,
    );
  section.rule('reject', '!{ var(txn.route) -m found }');
  for (const { serverName: name, backends } of served) {
    // Each backend takes its part of what the earlier ones have left, and the last takes the rest.
    let left = backends.reduce((sum, { weight }) => sum + weight, 0);
    for (const { name: backend, weight } of backends.slice(0, -1)) {
      section.line(`use_backend ${backend} if { var(txn.name) -m str ${name} } { rand(${left}) lt ${weight} }`);
      left -= weight;
    }
  }
}

export function renderStreamListener(listener: StreamListener, options: PlanOptions, output: Contribution): void {
  const { name, owner, inner, logFormat, unlogged, idleTimeout } = listener;
  const section = new Section('front', owner, options, output);
  const bindOptions = words(
    inner ? 'accept-proxy' : acceptProxy(listener.proxyProtocol, section),
    tlsOptions(listener, output),
  );
  writeActions(listener.actions, 'tcp-request content', section);
  routingRules(listener, section);
  const binds = inner
    ? [`${innerSocket(name, options)} ${bindOptions}`]
    : bindLines(listener, options, output.whole.listens, bindOptions);
  output.section(
    name,
    TEMPLATES.stream({ name, binds, logFormat, unlogged, idleTimeout, lines: section.lines() }),
    owner,
  );
}
