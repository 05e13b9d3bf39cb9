import type { ClientExchange } from '../../core/client-protocol.ts';
import type { Filter, StreamEvent } from '../../core/filter.ts';
import { type RuleContext, Verdict } from '../../core/rule.ts';
import type { Speaker } from '../../core/server-protocol.ts';
import type { Stream } from '../../core/stream.ts';
import { subrequest } from '../../core/subrequest.ts';
import { isNamedInConfig, variableIn } from '../../expressions/variables/variable.ts';
import { clock } from '../../io/clock.ts';
import { Timer } from '../../io/timer.ts';
import { encodeFrame, FrameType, LENGTH_BYTES } from '../../protocols/spop/frames.ts';
import type { Assignment } from '../../protocols/spop/payloads.ts';
import { LEVELS } from '../logs/settings.ts';
import type { Batch, Engine } from './engine.ts';
import { Failure, Notification } from './notification.ts';

const [NOTICE, WARNING] = [LEVELS.indexOf('notice'), LEVELS.indexOf('warning')];

/** Sends a batch to the engine's agent, and makes the stream wait for the answer. */
export function offload(stream: RuleContext, engine: Engine, speaker: Speaker, batch: Batch): Verdict {
  let own = stream.findFilter((filter): filter is Offload => filter instanceof Offload && filter.engine === engine);
  if (!own) stream.addFilter((own = new Offload(stream, engine)));
  return own.send(batch, speaker);
}

/** What one engine does for one stream. */
class Offload implements Filter {
  readonly engine: Engine;
  private readonly stream: RuleContext;
  private readonly timer = new Timer(this);
  /** The stream that carries the frame whose answer is awaited. */
  private carrier: ClientExchange | null = null;
  private label = '';
  private startedAt = 0;
  private totalTime = 0;
  private frameId = 0;
  private failed = false;

  constructor(stream: RuleContext, engine: Engine) {
    this.stream = stream;
    this.engine = engine;
  }

  send({ label, messages }: Batch, speaker: Speaker): Verdict {
    const { stream } = this;
    const { agent } = this.engine;
    if (this.failed && !agent.continuesOnError) return Verdict.Next;
    let payload = '';
    for (const { condition, encode } of messages) if (condition?.(stream) !== false) payload += encode(stream);
    // What has not come yet is sent as absent, and is not waited for.
    stream.setWantsMore(false);
    if (payload === '') return Verdict.Next;
    this.label = label;
    this.startedAt = clock.now;
    const frame = encodeFrame(FrameType.Notify, payload, stream.id, ++this.frameId);
    const backend = stream.config.backends.get(agent.backend);
    if (!backend || frame.length - LENGTH_BYTES > agent.maxFrameSize) {
      this.finish(backend ? Failure.TooBig : Failure.Resources);
      return Verdict.Next;
    }
    const notification = new Notification(frame, stream.id, this.frameId);
    const done = (): void => {
      if (this.carrier !== carrier) return;
      stream.guard(() => {
        for (const assignment of notification.assignments ?? []) this.assign(assignment);
        this.finish(notification.assignments ? Failure.None : failureOf(carrier, notification));
      });
      stream.resume(Verdict.Next);
    };
    const carrier = (this.carrier = subrequest(stream, backend, notification, null, done, speaker));
    if (agent.timeout > 0) this.timer.ensure(clock.now + agent.timeout);
    return Verdict.Wait;
  }

  onTimer(): void {
    this.finish(Failure.Timeout);
    this.stream.resume(Verdict.Next);
  }

  onEvent(_stream: Stream, event: StreamEvent): void {
    if (this.carrier && (event === 'close' || event === 'reply')) this.finish(Failure.Interrupted);
  }

  private assign({ scope, name, value }: Assignment): void {
    const { prefix, createsVariables, registered } = this.engine.agent;
    const full = `${scope}.${prefix}.${name}`;
    // Process variables are never freed, so an agent must not be able to make any number of them.
    if (scope !== 'proc' || createsVariables || registered.includes(name) || isNamedInConfig(full))
      variableIn(scope, full).set(this.stream, value);
  }

  private finish(failure: Failure): void {
    const { agent, counts } = this.engine;
    const time = clock.now - this.startedAt;
    const failed = failure !== Failure.None;
    this.timer.cancel();
    this.carrier?.drop(failure === Failure.Timeout ? 's' : 'C');
    this.carrier = null;
    this.failed ||= failed;
    this.totalTime += time;
    counts.processed++;
    if (failed) counts.errors++;
    const report = (name: string | undefined, value: number): void => {
      if (name !== undefined) this.assign({ scope: 'txn', name, value });
    };
    if (failed) report(agent.reports.error, failure);
    report(agent.reports.processTime, time);
    report(agent.reports.totalTime, this.totalTime);
    if (agent.logTargets.length === 0 || (agent.logsErrorsOnly && !failed)) return;
    const { stream, label } = this;
    const line = `SPOE: [${agent.name}] <${label}> sid=${stream.id} st=${failure} ${time} ${counts.errors}/${counts.processed}`;
    stream.runtime.logs.say(stream, agent.logTargets, failed ? WARNING : NOTICE, line);
  }
}

function failureOf({ cause }: Stream, { failure }: Notification): Failure {
  return cause === 's' ? Failure.Timeout : failure;
}
