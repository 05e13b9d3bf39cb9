import type { UdpListener } from '../model/listeners.ts';
import type { PlanOptions } from '../plan.ts';
import { logLineRules } from './log-line.ts';
import type { Contribution } from './output.ts';
import { bindLines, serversView } from './servers.ts';
import { TEMPLATES } from './templates.ts';

/** Each group is a backend. One whose weight is zero keeps the flows that it has. */
export function renderUdp(listener: UdpListener, options: PlanOptions, output: Contribution): void {
  const { name, owner, groups, idleTimeout, replies, logFormat, unlogged, logLine } = listener;
  const backends = groups.map(({ weight, endpoints }, index) => ({
    name: `${name}:${index}`,
    weight,
    ...serversView({ endpoints }, options, output),
  }));
  const lines = [...(logLine ? logLineRules(logLine) : []), ...weightedChoice(backends)];
  const binds = bindLines(listener, options, output.whole.listens);
  output.section(
    name,
    TEMPLATES.udp({ name, binds, logFormat, unlogged, idleTimeout, replies, lines, backends }),
    owner,
  );
}

/** Each rule draws its backend's share of the flows that the rules before it have left. */
function weightedChoice(backends: readonly { name: string; weight: number }[]): string[] {
  const lines: string[] = [];
  let left = backends.reduce((sum, { weight }) => sum + weight, 0);
  for (const { name, weight } of backends) {
    if (weight === 0) continue;
    lines.push(weight === left ? `default_backend ${name}` : `use_backend ${name} if { rand(${left}) lt ${weight} }`);
    left -= weight;
  }
  return lines;
}
