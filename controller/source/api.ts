import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import type { Credentials } from './login/connection.ts';
import { type Decode, decodeBody, isProtobuf, PROTOBUF } from './protobuf.ts';
import { failure } from './protobuf-kinds.ts';

const DEFAULT_TIMEOUT_MS = 30_000;

/** The API server answered, and said no. */
export class ApiError extends Error {
  readonly status: number;
  readonly retryAfterMs: number;

  constructor(status: number, message: string, retryAfterMs = 0) {
    super(`${status} from the API server: ${message}`);
    this.status = status;
    this.retryAfterMs = retryAfterMs;
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ApiError && statuses.includes(error.status);
}

export interface Call {
  query?: Record<string, string | number | undefined>;
  /** With PATCH, a JSON merge patch. */
  body?: unknown;
  /** With PATCH, the body is all that we have to say of the object, which is made if it is missing. */
  apply?: boolean;
  accept?: string;
  /** Asks for protobuf, and reads it so. The server may still answer in JSON. */
  decode?: Decode;
  /** How long the connection may be silent. */
  timeoutMs?: number;
  signal?: AbortSignal;
}

/** Requests to the API server. Retrying is the caller's business. */
export class Api {
  readonly server: string;
  /** The namespace of the pod, or of the kubeconfig's context. */
  readonly namespace: string;
  private readonly credentials: Credentials;

  constructor(credentials: Credentials) {
    this.credentials = credentials;
    this.server = credentials.server.replace(/\/+$/, '');
    this.namespace = credentials.namespace;
  }

  async call<T>(method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE', path: string, call: Call = {}): Promise<T> {
    const body = await bodyOf(await this.open(method, path, call));
    const decode = isProtobuf(body) ? call.decode : undefined;
    try {
      return (decode ? decodeBody(body, decode) : JSON.parse(body.toString())) as T;
    } catch {
      // The parser's own message would quote the body, which may be a Secret.
      throw new Error(`the answer to ${method} ${path} is not ${decode ? 'protobuf' : 'JSON'}`);
    }
  }

  /** The object at this path, or undefined if there is none. */
  async find<T>(path: string, call: Call = {}): Promise<T | undefined> {
    try {
      return await this.call<T>('GET', path, call);
    } catch (error) {
      if (hasStatus(error, 404)) return undefined;
      throw error;
    }
  }

  /** Passes on each JSON line of a watch, until the server ends it. */
  async stream(path: string, call: Call, onOpen: () => void, onLine: (line: string) => void): Promise<void> {
    const response = await this.open('GET', path, call);
    onOpen();
    let rest = '';
    for await (const chunk of response.setEncoding('utf8')) {
      const lines = (chunk as string).split('\n');
      lines[0] = rest + lines[0];
      rest = lines.pop() ?? '';
      for (const line of lines) if (line) onLine(line);
    }
  }

  private async open(method: string, path: string, call: Call): Promise<IncomingMessage> {
    const url = new URL(this.server + path);
    const query = call.apply ? { fieldManager: 'fairlead', force: 'true' } : call.query;
    const patchType = call.apply ? 'application/apply-patch+yaml' : 'application/merge-patch+json';
    for (const [name, value] of Object.entries(query ?? {})) if (value) url.searchParams.set(name, String(value));
    const login = await this.credentials.requestOptions();
    const timeout = call.timeoutMs ?? DEFAULT_TIMEOUT_MS;
    const headers = {
      ...(login.headers as Record<string, string>),
      accept: call.accept ?? (call.decode ? `${PROTOBUF}, application/json` : 'application/json'),
      'user-agent': 'fairlead',
      'content-type': method === 'PATCH' ? patchType : 'application/json',
    };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      let answer: IncomingMessage | undefined;
      const send = url.protocol === 'http:' ? httpRequest : httpsRequest;
      const request = send(url, { ...login, method, headers, timeout, signal: call.signal }, (message) => {
        answer = message;
        resolve(message);
      });
      request.on('error', reject).on('timeout', () => {
        this.credentials.reconnect();
        (answer ?? request).destroy(new Error(`the API server was silent for ${timeout / 1000} s`));
      });
      request.end(call.body === undefined ? undefined : JSON.stringify(call.body));
    }).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'ABORT_ERR') this.credentials.reconnect();
      throw new Error(`cannot reach ${this.server}: ${error.message || error.code}`);
    });
    const status = response.statusCode ?? 0;
    if (status < 300) return response;
    if (status === 401) this.credentials.refused(login);
    const retryAfterMs = Number(response.headers['retry-after']) * 1000 || 0;
    throw new ApiError(status, statusMessage(await bodyOf(response)), retryAfterMs);
  }
}

async function bodyOf(response: IncomingMessage): Promise<Buffer> {
  return Buffer.concat((await response.toArray()) as Buffer[]);
}

function statusMessage(body: Buffer): string {
  try {
    const status = isProtobuf(body) ? decodeBody(body, failure) : (JSON.parse(body.toString()) as { message?: string });
    return String(status.message);
  } catch {
    return body.toString().trim().slice(0, 200);
  }
}
