import type { Socket } from 'node:dgram';
import type { Timer } from '../io/timer.ts';
import type { Transport } from '../io/transport.ts';
import type { BodySink, Request, Response } from '../protocols/http/message.ts';

/** How the peer ended a connection: by closing, by a reset or another error, or by breaking the protocol. */
export type Loss = 'closed' | 'broken' | 'invalid';

/** What fetches may know of the connection that carries one end of a stream. */
export interface Carrier {
  readonly streamCount: number;
  readonly streamLimit: number;
  /** The faults in the protocol so far, refused or not. */
  readonly glitches: number;
  readonly loss: Loss | null;
  /** We close it, and will not use it for another stream. */
  readonly closing: boolean;
}

/** What fetches may know of one end of a stream. Plain TCP and the proxy's own services have none of it. */
export interface SideState {
  readonly carrier?: Carrier;
  /** The stream's number on a multiplexed connection. */
  readonly id?: number;
  /** The code with which the peer has reset this stream. */
  readonly resetCode?: number | null;
  /** The size of the heads that have crossed to or from a server. */
  readonly headBytesSent?: number;
  readonly headBytesReceived?: number;
}

/**
 * One end of a stream, in whichever protocol. It takes the outgoing body as a BodySink (in a tunnel, `end` is a
 * half-close), and reports what comes in by calling the stream's `on…` methods.
 */
interface Side extends BodySink, SideState {
  /** Bytes that wait for the peer to take them. While this moves, the peer is not idle. */
  readonly unsent: number;
  /** Set by a side whose `data` only writes to this transport, and never looks at the bytes. */
  readonly wire?: Transport;
  pause(): void;
  resume(): void;
  /** The stream has finished with this side. If the outgoing message is incomplete, the peer must be able to tell. */
  close(): void;
}

export interface ClientSide extends Side {
  /** The stream uses this timer for its timeouts. When it fires, the client side must call `stream.onTimer`. */
  readonly timer: Timer;
  /** Sends a 1xx response or the final one, and returns the size of the head. */
  sendHead(response: Response): number;
  /** Ends the stream without a response, and over HTTP/1 the connection too. */
  abort(reset: boolean): void;
  /** Called before `abort` to tell the client that it should send the request again, if the protocol can say so. */
  decline?(): void;
  /** Called before `abort` to end the connection too, where it carries other streams. Those may finish. */
  dismiss?(): void;
  /** In TCP mode: reads the connection as HTTP from its first byte, with new streams. */
  switchToHttp?(received: Buffer | null, protocol: 'h1' | 'h2' | null): void;
  /** In TCP mode: takes the established connection to the server for itself, and ends the stream. */
  adopt?(transport: Transport): void;
  /** For a UDP flow: takes the socket that is connected to its server, and gives the server side made of it. */
  attach?(socket: Socket, destination: { host: string; port: number }): ServerSide;
}

export interface ServerSide extends Side {
  /** Null for a service of the proxy's own, and for UDP. */
  readonly transport: Transport | null;
  readonly protocol: 'tcp' | 'h1' | 'h2' | 'h3' | 'fcgi' | 'spop';
  /** An earlier request used this connection. */
  readonly reused: boolean;
  sendHead(request: Request): void;
}

/** Why a server side ended before its response did. */
export type ServerFailure =
  | 'closed' // the connection ended or broke
  | 'invalid' // what came was not a valid response
  | 'refused' // the server says that it did not act on the request
  | 'timeout'
  | 'internal';
