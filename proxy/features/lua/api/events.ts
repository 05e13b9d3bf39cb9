import type { WorkerRuntime } from '../../../core/runtime.ts';
import type { PatternList } from '../../../expressions/patterns/list.ts';
import type { ListChange } from '../../../expressions/shared.ts';
import { type Call, textsOf } from '../engine/call.ts';
import { Instance, type LuaClass, LuaError, type Ref, type Value } from '../engine/values.ts';
import { logFailure } from '../log.ts';
import type { LuaState } from '../state.ts';
import { SERVER_EVENT, type ServerEvent, SUBSCRIBE } from '../topics.ts';

const FAMILIES = {
  SERVER: ['ADD', 'DEL', 'UP', 'DOWN', 'STATE', 'ADMIN', 'CHECK'],
  PAT_REF: ['ADD', 'DEL', 'SET', 'CLEAR', 'COMMIT'],
};
/** A handler that is so far behind misses events until it has caught up. */
const MAX_WAITING = 1000;

/** A list, a server as `backend/server`, or with null every server. */
type Subject = PatternList | string | null;

/** Makes the object of a server, if it still exists. */
type FindServer = (state: LuaState, backend: string, name: string) => Value;

/** Hands events to a function, one at a time and in order. */
class Subscription {
  readonly subject: Subject;
  findServer: FindServer | null = null;
  private readonly state: LuaState;
  private readonly types: ReadonlySet<string>;
  private callee: Ref | null;
  private readonly waiting: (() => Value[])[] = [];
  private hasMissed = false;
  private isEnding = false;

  constructor(state: LuaState, subject: Subject, types: ReadonlySet<string>, callee: Ref) {
    this.state = state;
    this.subject = subject;
    this.types = types;
    this.callee = callee;
  }

  offer(type: string, event: ServerEvent | null): void {
    if (!this.types.has(type) || !this.callee) return;
    if (this.waiting.length >= MAX_WAITING) {
      if (!this.hasMissed) logFailure(this.state, null, 'Lua event handler', 'it does not keep up, and misses events');
      return void (this.hasMissed = true);
    }
    const when = Math.floor(Date.now() / 1000);
    if (this.waiting.push(() => [type, this.dataOf(event), new Instance(SUBSCRIPTION, this), when]) === 1)
      this.deliver();
  }

  /** Events that have already happened are still delivered. */
  end(): void {
    this.state.runtime?.lua.events.remove(this);
    if (this.waiting.length === 0) this.release();
    else this.isEnding = true;
  }

  cancel(): void {
    this.waiting.length = Math.min(this.waiting.length, 1);
    this.end();
  }

  private dataOf(event: ServerEvent | null): Value {
    // For a list, HAProxy's manual promises no data, and HAProxy itself passes the subscription here.
    if (!event) return new Instance(SUBSCRIPTION, this);
    const { type, backend, server, data } = event;
    return { ...data, reference: type === 'SERVER_DEL' ? null : this.findServer?.(this.state, backend, server) };
  }

  private deliver(): void {
    this.state.spawn(this.callee!, this.waiting[0]!(), () => {
      this.waiting.shift();
      if (this.waiting.length > 0) return this.deliver();
      this.hasMissed = false;
      if (this.isEnding) this.release();
    });
  }

  private release(): void {
    if (this.callee) this.state.vm.release(this.callee);
    this.callee = null;
  }
}

const SUBSCRIPTION: LuaClass = { name: 'EventSub', members: { unsub: (call) => call.self(Subscription).cancel() } };

/** The subscriptions of a worker's current scripts. */
export class Events {
  private readonly runtime: WorkerRuntime;
  private readonly bySubject = new Map<Subject, Set<Subscription>>();

  constructor(runtime: WorkerRuntime) {
    this.runtime = runtime;
    runtime.master.on(SERVER_EVENT, (event) => this.onServerEvent(event));
  }

  add(subscription: Subscription, types: readonly string[]): void {
    const { subject } = subscription;
    this.bySubject.set(subject, (this.bySubject.get(subject) ?? new Set<Subscription>()).add(subscription));
    if (typeof subject === 'object' && subject !== null)
      this.runtime.samples.watchLists((...change) => this.onListChange(...change));
    // The end of a server also ends the subscriptions to it.
    else this.runtime.master.send(SUBSCRIBE, [...types, 'SERVER_DEL']);
  }

  remove(subscription: Subscription): void {
    const peers = this.bySubject.get(subscription.subject);
    if (peers?.delete(subscription) && peers.size === 0) this.bySubject.delete(subscription.subject);
  }

  clear(): void {
    this.bySubject.clear();
  }

  private about(subject: Subject): Subscription[] {
    return [...(this.bySubject.get(subject) ?? [])];
  }

  private onServerEvent(event: ServerEvent): void {
    const own = this.about(`${event.backend}/${event.server}`);
    for (const subscription of [...own, ...this.about(null)]) subscription.offer(event.type, event);
    if (event.type === 'SERVER_DEL') for (const subscription of own) subscription.end();
  }

  private onListChange(list: PatternList, change: ListChange, growth: number): void {
    const whole = change.kind === 'replace' ? (change.pairs.length === 0 ? 'CLEAR' : 'COMMIT') : null;
    const type = `PAT_REF_${whole ?? (growth > 0 ? 'ADD' : growth < 0 ? 'DEL' : 'SET')}`;
    const count = whole ? 1 : Math.abs(growth) || 1;
    for (const subscription of this.about(list))
      for (let left = count; left > 0; left--) subscription.offer(type, null);
  }
}

function subscribe(
  call: Call,
  first: number,
  family: keyof typeof FAMILIES,
  subject: Subject,
  findServer: FindServer | null,
): Instance {
  const { state } = call.context;
  const all = FAMILIES[family].map((name) => `${family}_${name}`);
  const types = textsOf(call.table(first)).flatMap((name) => (name === family ? all : name));
  const unknown = types.find((name) => !all.includes(name));
  if (unknown !== undefined || types.length === 0)
    throw new LuaError(`'${unknown ?? ''}' is not one of the events ${family}, ${all.join(', ')}`);
  const subscription = new Subscription(state, subject, new Set(types), call.keepFunction(first + 1));
  subscription.findServer = findServer;
  if (state.phase !== 'replaced') state.runtime?.lua.events.add(subscription, types);
  return new Instance(SUBSCRIPTION, subscription);
}

export const subscribeToServers = (call: Call, find: FindServer): Instance => subscribe(call, 1, 'SERVER', null, find);
export const subscribeToServer = (call: Call, path: string, find: FindServer): Instance =>
  subscribe(call, 2, 'SERVER', path, find);
export const subscribeToList = (call: Call, list: PatternList): Instance => subscribe(call, 2, 'PAT_REF', list, null);
