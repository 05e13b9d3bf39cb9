import type { ClientProtocol, HttpVersion } from '../../core/client-protocol.ts';
import type { ServerProtocol } from '../../core/server-protocol.ts';
import { Http1BackendConnection } from './h1-backend.ts';
import { Http1FrontendConnection } from './h1-frontend.ts';
import { Http2BackendConnection } from './h2-backend.ts';
import { Http2FrontendConnection } from './h2-frontend.ts';

export const HTTP_CLIENT_PROTOCOLS: Readonly<Record<HttpVersion, ClientProtocol>> = {
  h1: { start: (session, transport, received) => new Http1FrontendConnection(session, transport).start(received) },
  h2: { start: (session, transport, received) => new Http2FrontendConnection(session, transport).start(received) },
};

export const HTTP_SERVER_PROTOCOLS: Readonly<Record<HttpVersion, ServerProtocol>> = {
  h1: { start: (transport, tls, lease, { global }) => new Http1BackendConnection(transport, tls, lease, global.http) },
  h2: { start: (transport, tls, lease, { global }) => new Http2BackendConnection(transport, tls, lease, global.http) },
};
