import type { Lease, ServerConnection } from '../../core/pool.ts';
import { type RuleContext, Verdict } from '../../core/rule.ts';
import type { ServerExchange, ServerProtocol } from '../../core/server-protocol.ts';
import type { TlsDetails, Transport } from '../../io/transport.ts';
import { CHUNKED } from '../../protocols/http/message.ts';
import { bufferRequest } from '../filters/upload/keywords.ts';
import { waitForRequestBody } from '../rules/actions/waits.ts';
import { deleteOddNames } from '../rules/options/screening.ts';
import { FastCgiConnection } from './connection.ts';
import { type Invocation, invoke } from './params.ts';
import type { AppConfig } from './section.ts';

/** By stream. A slot would cost every request, whether or not the config has an application. */
const invocations = new WeakMap<object, Invocation>();

/** An application needs the length before the body. A small body is awaited too, so that a slow client holds no process. */
function awaitBody(stream: RuleContext): Verdict {
  if (stream.request?.length !== CHUNKED)
    return waitForRequestBody(stream, stream.backend.timeouts.httpRequest, Infinity);
  const verdict = bufferRequest(stream, 0);
  if (verdict !== Verdict.Next || stream.request.length !== CHUNKED) return verdict;
  stream.fail(411, 'P');
  return Verdict.Done;
}

/** An `fcgi-app` section as a backend uses it. */
export class Application implements ServerProtocol {
  readonly config: AppConfig;

  constructor(config: AppConfig) {
    this.config = config;
  }

  /** The backend's last rule. */
  prepare(stream: RuleContext): Verdict {
    const verdict = awaitBody(stream);
    if (verdict !== Verdict.Next) return verdict;
    // `X_User` and `X-User` would become the same parameter, and rules guard only the second.
    if (stream.backend.ruleSettings.oddHeaderNames === null) deleteOddNames(stream);
    invocations.set(stream, invoke(this.config, stream));
    return Verdict.Next;
  }

  start(transport: Transport, tls: TlsDetails | null, lease: Lease): ServerConnection {
    const invocationOf = (exchange: ServerExchange): Invocation =>
      invocations.get(exchange) ?? { app: this.config, own: new Map(), passed: new Set(), stream: null };
    return new FastCgiConnection(transport, tls, lease, invocationOf);
  }
}
