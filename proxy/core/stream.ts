import type { Config } from '../config/config.ts';
import type { ProxyConfig } from '../config/proxy.ts';
import type { Endpoint } from '../io/ip.ts';
import type { TlsDetails } from '../io/transport.ts';
import type { Backlog } from '../protocols/http/backlog.ts';
import type { Direction, Request, Response } from '../protocols/http/message.ts';
import type { Filter } from './filter.ts';
import type { Overrides } from './overrides.ts';
import type { Rule } from './rule.ts';
import type { WorkerRuntime } from './runtime.ts';
import type { Server } from './server.ts';
import type { Session } from './session.ts';
import type { ServerSide, SideState } from './sides.ts';
import type { StreamSlots } from './slots.ts';
import { type Cause, Stage } from './stage.ts';

/**
 * One HTTP request with its response, or one TCP exchange, as fetches, formats, logs and counters see it. They can read
 * it and keep state in their own slots. Whatever may change its course gets an interface that adds just that:
 * `RuleContext`, `FilterContext`, `DispatchContext`, `ClientExchange` or `ServerExchange`. All are the same object.
 */
export interface Stream extends StreamSlots, StreamTimes {
  /** Unique in this worker. */
  readonly id: number;
  readonly session: Session;
  readonly runtime: WorkerRuntime;
  /** The config that the stream began under, and ends under. */
  readonly config: Config;
  readonly frontend: ProxyConfig;
  /** The frontend itself until `hasBackend`. */
  readonly backend: ProxyConfig;
  readonly hasBackend: boolean;
  /** The backend whose HTTP rules still run, once the stream has taken the servers of another. */
  readonly firstBackend: ProxyConfig | null;
  /** The section whose rules are running, or would be. An expression in a defaults section needs to ask. */
  readonly ruleOwner: ProxyConfig;
  /** The stream that started this one, as with an auth request. It has no client, log line or frontend rules. */
  readonly parent: Stream | null;
  /** No earlier stream used this client connection. */
  readonly isFirst: boolean;
  readonly isHttp: boolean;
  readonly stage: Stage;
  readonly closed: boolean;
  /** The two ends of the client's connection, after the PROXY header and the rules. */
  readonly source: Endpoint;
  readonly destination: Endpoint;
  readonly overrides: Readonly<Overrides> | null;

  /** Null in TCP mode, and for a request that could not be read. */
  readonly request: Request | null;
  /** The request line as it was received, once a rule has changed it. */
  readonly receivedLine: { readonly method: string; readonly target: string } | null;
  /** The server's, or our own reply. */
  readonly response: Response | null;
  /** The status that the server sent, before any rule; else 0. */
  readonly serverStatus: number;
  /** What has come of the request's body (in TCP mode, of the client's bytes) and was not passed on yet. */
  readonly requestBody: Backlog | null;
  readonly responseBody: Backlog | null;
  /** The whole request has been received. */
  readonly requestEnded: boolean;
  /** The client has closed its sending half, after the whole request or not. */
  readonly clientEnded: boolean;
  /** The client has a response head, so it is too late for an error page. */
  readonly headSent: boolean;
  /** From the client and to the client, heads included. */
  readonly bytesIn: number;
  readonly bytesOut: number;
  /** Of the response's body alone: as it came from the server, and as it went to the client. */
  readonly serverBodyBytes: number;
  readonly bodyBytesOut: number;
  /** Of the request's body, as it went to the server. */
  readonly bodyBytesToServer: number;
  readonly responseEnded: boolean;

  readonly server: Server | null;
  /** Stands for the server's name where the proxy answers: `<STATS>`, `<CACHE>`. */
  readonly serviceName: string | null;
  /** The connection that carries the request to the server. */
  readonly upstream: Pick<ServerSide, 'transport' | 'protocol' | 'reused' | 'unsent' | keyof SideState> | null;
  readonly client: SideState;
  /** The server's end once the stream has left it, for the log. */
  readonly formerUpstream: (SideState & Pick<ServerSide, 'protocol'>) | null;
  /** The system's code for the last failure to connect, such as `ECONNREFUSED`. */
  readonly connectError: string | null;
  /** The rule that is waiting, or was when the stream ended. */
  readonly waitingRule: Rule | null;
  /** Of the connection to the server, also after its handshake failed. */
  readonly serverTls: TlsDetails | null;
  readonly retries: number;
  readonly redispatched: boolean;
  /** How many waited ahead of it, for the log. */
  readonly serverQueuePosition: number;
  readonly backendQueuePosition: number;

  /** The first two letters of the termination code. */
  readonly cause: Cause;
  readonly causeStage: string;
  /** The rule that is running, or that last ended a rule set. */
  readonly lastRule: Rule | null;

  /** A content rule is running, and more data may still come. */
  readonly inspecting: boolean;
  /** How much of a body rules can see. */
  readonly backlogLimit: number;
  /** Nothing more will be added to the body that rules can see: it is complete, or `tune.bufsize` is reached. */
  readonly backlogIsFinal: boolean;
  /** The expression that was just evaluated could come out differently once more data has come. */
  readonly wantsMore: boolean;
  setWantsMore(wanted: boolean): void;

  /** The first of the stream's filters that passes the test, or the first of those that see one direction. */
  findFilter<Found extends Filter>(test: (filter: Filter) => filter is Found, direction?: Direction): Found | undefined;
  /** Runs `work` from a callback of your own: not at all if the stream has closed, and a bug ends only this stream. */
  guard(work: () => void): void;
}

/** Readings of `clock`, and -1 for a moment not reached. */
export interface StreamTimes {
  /** The accept, or the end of the previous response on this connection. */
  readonly idleSince: number;
  /** The first byte of the request. */
  readonly startedAt: number;
  /** The end of the request's head. */
  readonly requestAt: number;
  /** The rules are done, and the search for a server begins. */
  readonly routedAt: number;
  /** The stream has left the queue, and begins to connect. */
  readonly assignedAt: number;
  readonly connectedAt: number;
  /** The end of the response's head. */
  readonly responseAt: number;
  readonly closedAt: number;
  /** The last traffic on either side. */
  readonly activeAt: number;
}

/** The ways to end a stream early. Each does nothing once it has closed. */
export interface StreamEndings {
  /** Ends with the error page for `status`; in TCP mode, or once a response has begun, by closing. */
  fail(status: number, cause: Cause): void;
  /** Ends without an answer, as `reject` does. */
  drop(cause: Cause, reset?: boolean): void;
}

/** For whatever decides where a stream goes: it may answer instead, or make the stream wait. */
export interface StreamControl extends StreamEndings {
  /** Answers by itself, through `http-after-response`. It sets `response.length`, and may change the headers. */
  reply(response: Response, body?: Buffer | string, cause?: Cause): void;
  /** Sets the termination code ahead of `reply` or `fail`, unless it is set. `stage` is its second letter. */
  markEnd(cause: Cause, stage?: string): void;
  /** Calls back after a delay, unless the stream closes or `cancelAlarm` is called first. One alarm at a time. */
  setAlarm(delay: number, callback: () => void): void;
  cancelAlarm(): void;
}
