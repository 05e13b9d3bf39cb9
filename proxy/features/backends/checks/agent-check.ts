import { ConfigError } from '../../../config/diagnostics.ts';
import { Check } from './check.ts';
import type { CheckTarget, Probe } from './probe.ts';
import type { CheckResult } from './result.ts';

const DOWN_WORDS = ['down', 'fail', 'stopped'];

export class AgentCheck extends Check {
  override health = 1;
  /** What `set server … agent-send` has changed. */
  greeting: string | null = null;

  get kind(): 'Agent' {
    return 'Agent';
  }

  get rise(): number {
    return 1;
  }

  get fall(): number {
    return 1;
  }

  get target(): CheckTarget {
    const { agentHost, host, agentPort, port } = this.monitor.server.config.check;
    return { host: agentHost ?? host, port: agentPort || port, ...this.override };
  }

  protected get timeout(): number {
    return this.interval;
  }

  protected get interval(): number {
    return this.monitor.server.config.check.agentInter;
  }

  protected async run(probe: Probe): Promise<CheckResult | null> {
    const { server, target } = probe;
    const host = target.host ?? server.status.host;
    if (host === null) return null;
    const destination = { host, port: target.port };
    const opened = await probe.connect({
      destination,
      socks4: null,
      proxyVersion: 0,
      tls: null,
      protocol: null,
      linger: false,
    });
    if (opened.status !== 'L4OK') return this.note(opened);
    const greeting = this.greeting ?? server.config.check.agentSend;
    if (greeting !== '') probe.send(greeting);
    while (!/[\r\n]/.test(probe.text) && !probe.isComplete && !probe.expired) await probe.change();
    const line = /^(.*?)[\r\n]/s.exec(probe.text)?.[1];
    if (line !== undefined) return this.enabled && this.isRunning ? this.obey(line) : null;
    return this.note(
      probe.expired ? { status: 'L7TOUT' } : { status: 'CHECKED', info: 'Ignoring incomplete line from agent' },
    );
  }

  /** An agent that cannot be reached is shown as such, but changes nothing. */
  private note(result: CheckResult): null {
    this.last = result;
    this.duration = 0;
    return null;
  }

  private obey(line: string): CheckResult {
    const { monitor } = this;
    const hash = /(?:^|[ \t,]|(?<=down|fail|stopped))#\s*(.*)$/is.exec(line);
    const words = line
      .slice(0, hash?.index)
      .toLowerCase()
      .split(/[ \t,]+/)
      .filter(Boolean);
    const verdict = words.findLast((word) => word === 'up' || DOWN_WORDS.includes(word));
    const notes = hash?.[1] ? [hash[1]] : [];
    let unknown: string | undefined;
    for (const word of words) {
      try {
        if (word === 'ready' || word === 'drain' || word === 'maint') monitor.setAdminState(word);
        else if (/^\d+%$/.test(word)) monitor.setWeight(word);
        else if (word.startsWith('weight:')) monitor.setWeight(word.slice('weight:'.length));
        else if (word.startsWith('maxconn:')) monitor.setMaxconn(word.slice('maxconn:'.length));
        else if (word !== 'up' && !DOWN_WORDS.includes(word)) unknown ??= word;
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
        notes.push(error.message);
      }
    }
    const detail = notes.join('; ');
    if (verdict !== undefined) {
      return { status: verdict === 'up' ? 'L7OK' : 'L7STS', info: `via agent : ${verdict}${detail && ` (${detail})`}` };
    }
    if (unknown !== undefined) return { status: 'CHECKED', info: `agent reports an error : ${unknown}` };
    return { status: 'CHECKED', info: detail && `agent warns : ${detail}` };
  }
}
