import type { Session } from '../../core/session.ts';
import type { Stream } from '../../core/stream.ts';
import { type DataType, type Field, fieldOf } from './layout.ts';
import type { Entry, Table } from './table.ts';
import type { TableWorker } from './worker.ts';

declare module '../../core/slots.ts' {
  interface SessionSlots {
    tableState: SessionTableState | null;
  }
  interface StreamSlots {
    tableState: StreamTableState | null;
  }
}

/** An entry that a session or a stream tracks. */
export interface Tracker {
  readonly table: Table;
  readonly entry: Entry;
}

/** A count, and the rate that goes with it. */
type Event = readonly [Field, Field];

const event = (count: DataType, rate: DataType): Event => [fieldOf(count), fieldOf(rate)];
const CONNECTION = event('conn_cnt', 'conn_rate');
const SESSION = event('sess_cnt', 'sess_rate');
const REQUEST = event('http_req_cnt', 'http_req_rate');
const ERROR = event('http_err_cnt', 'http_err_rate');
const FAILURE = event('http_fail_cnt', 'http_fail_rate');
const GLITCH = event('glitch_cnt', 'glitch_rate');
const BYTES_IN = event('bytes_in_cnt', 'bytes_in_rate');
const BYTES_OUT = event('bytes_out_cnt', 'bytes_out_rate');

/** The trackers of a session or a stream, by the number of their `track-sc`. */
class Trackers {
  readonly list: (Tracker | undefined)[] = [];
  protected readonly tables: TableWorker;

  constructor(tables: TableWorker) {
    this.tables = tables;
  }

  /** Undefined if the table has no room. */
  track(counter: number, table: Table, key: string): Tracker | undefined {
    const entry = this.tables.obtain(table, key);
    if (!entry) return undefined;
    const tracker = (this.list[counter] = { table, entry });
    this.tables.hold(table, entry, 1);
    this.countIn(tracker, CONNECTION, 1);
    return tracker;
  }

  /** Tracks what the other has tracked, without counting another connection. */
  takeOver({ list }: Trackers): void {
    for (const [counter, tracker] of list.entries()) {
      const entry = tracker && this.tables.obtain(tracker.table, tracker.entry.key);
      if (!entry) continue;
      this.list[counter] = { table: tracker.table, entry };
      this.tables.hold(tracker.table, entry, 1);
    }
  }

  count(what: Event, amount: number): void {
    for (const tracker of this.list) if (tracker) this.countIn(tracker, what, amount);
  }

  release(): void {
    for (const tracker of this.list) if (tracker) this.tables.hold(tracker.table, tracker.entry, -1);
  }

  protected countIn({ table, entry }: Tracker, what: Event, amount: number): void {
    this.tables.add(table, entry, what[0], amount);
    this.tables.add(table, entry, what[1], amount);
  }
}

/** What `tcp-request connection` and `tcp-request session` rules track, for as long as the connection lasts. */
export class SessionTableState extends Trackers {
  constructor(session: Session) {
    super(session.runtime.tables);
    session.onClose(() => this.release());
  }

  /** The session rules have let the connection through. */
  established(): void {
    this.count(SESSION, 1);
  }

  glitched(): void {
    this.count(GLITCH, 1);
  }
}

/** What a stream tracks, and what it has counted so far, for its own trackers and for its session's. */
export class StreamTableState extends Trackers {
  /** The keys of `stick store-…` rules, which wait for a server. */
  stores: { table: Table; key: string; inResponse: boolean }[] | null = null;
  private readonly stream: Stream;
  private requestCounted = false;
  private outcomeCounted = false;
  private closed = false;

  constructor(stream: Stream) {
    super(stream.runtime.tables);
    this.stream = stream;
  }

  /** Counts the request in a tracker that was added after the request had been counted in the others. */
  catchUp(tracker: Tracker): void {
    this.countIn(tracker, REQUEST, 1);
    const outcome = this.outcomeCounted && this.outcome();
    if (outcome) this.countIn(tracker, outcome, 1);
  }

  countRequest(): void {
    if (this.requestCounted) return;
    this.requestCounted = true;
    this.countInAll(REQUEST, 1);
  }

  /** Counts how the request has fared, once that is known. It is put off until something reads the counters. */
  settle(): void {
    const { stream } = this;
    if (this.outcomeCounted || !stream.isHttp || (stream.response === null && !stream.closed)) return;
    this.outcomeCounted = true;
    if (!stream.request && stream.bytesIn > 0) this.countRequest();
    const outcome = this.outcome();
    if (outcome) this.countInAll(outcome, 1);
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.settle();
    const { bytesIn, bytesOut } = this.stream;
    if (bytesIn > 0) this.countInAll(BYTES_IN, bytesIn);
    if (bytesOut > 0) this.countInAll(BYTES_OUT, bytesOut);
    this.release();
  }

  private outcome(): Event | null {
    const { request, serverStatus, cause, causeStage, config, bytesIn } = this.stream;
    if (!request) return bytesIn > 0 ? ERROR : null;
    if (config.global.tables.errorCodes.has(serverStatus)) return ERROR;
    if (config.global.tables.failureCodes.has(serverStatus)) return FAILURE;
    if (serverStatus > 0) return null;
    if (causeStage === 'H') return cause === 'S' || cause === 's' || cause === 'P' ? FAILURE : null;
    const challenged = this.stream.response?.status === 401 || this.stream.response?.status === 407;
    return cause === 'P' || challenged ? ERROR : null;
  }

  private countInAll(what: Event, amount: number): void {
    this.count(what, amount);
    this.stream.session.tableState?.count(what, amount);
  }
}

export function stateOf(stream: Stream): StreamTableState {
  return (stream.tableState ??= new StreamTableState(stream));
}

export function trackerOf(stream: Stream, counter: number): Tracker | undefined {
  return stream.tableState?.list[counter] ?? stream.session.tableState?.list[counter];
}
