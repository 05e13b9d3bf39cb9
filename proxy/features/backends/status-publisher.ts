import type { ProxyConfig } from '../../config/proxy.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import { say } from '../../io/console.ts';
import { reportFault } from '../../io/faults.ts';
import { superviseWith } from './load.ts';
import { AlertMailer } from './mail/alert-mailer.ts';
import type { Server } from './server.ts';
import type { ServerStatus } from './status.ts';
import { type AffectedStreams, SHUT_STREAMS, STATUS } from './topics.ts';

export type Level = 'emerg' | 'alert' | 'notice';

/** Takes the master's decisions to the workers, the logs and standard error, in the order in which they were made. */
export class StatusPublisher {
  /** False while a script sends the mail of `email-alert`, as one does in HAProxy. */
  sendsMail = true;
  private readonly runtime: MasterRuntime;
  private readonly mailer = new AlertMailer();
  private last: Promise<unknown> = Promise.resolve();

  constructor(runtime: MasterRuntime) {
    this.runtime = runtime;
  }

  /** Resolves when every worker has acted on all that was announced so far. */
  async settled(): Promise<void> {
    await this.last;
  }

  setStatus(server: Server, status: ServerStatus): Promise<AffectedStreams> {
    const own = { ...superviseWith(server, status), active: 0 };
    const replies = this.runtime.workers.gather(STATUS, { backend: server.backend.name, server: server.name, status });
    return this.inTurn(replies, (impacts) =>
      impacts.reduce(
        (sum, each) => ({
          active: sum.active + each.active,
          requeued: sum.requeued + each.requeued,
          queued: sum.queued + each.queued,
        }),
        own,
      ),
    );
  }

  shutStreams(server: Server, cause: 'D' | 'U' | 'K'): void {
    const replies = this.runtime.workers.gather(SHUT_STREAMS, {
      backend: server.backend.name,
      server: server.name,
      cause,
    });
    void this.inTurn(replies, () => {});
  }

  /** With `mailLevel`, it is also a matter for `email-alert`. */
  say(proxy: ProxyConfig, level: Level, text: string | Promise<string>, mailLevel?: Level | 'info'): void {
    void this.inTurn(Promise.resolve(text), (line) => {
      const quoted = level === 'emerg' ? line.replace(proxy.name, `'${proxy.name}'`) : line;
      say(level === 'emerg' ? 'alert' : 'warning', quoted);
      this.runtime.logs.event(proxy, level, line);
      if (mailLevel && this.sendsMail) this.mailer.send(proxy.backend.mail, mailLevel, line.replace(/\.$/, ''));
    });
  }

  private inTurn<In, Out>(input: Promise<In>, act: (value: In) => Out): Promise<Out> {
    const result = Promise.all([input, this.last]).then(([value]) => act(value));
    this.last = result.catch(reportFault);
    return result;
  }
}
