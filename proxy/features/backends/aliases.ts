import { terminationState } from '../../expressions/fetches/stream.ts';
import { type Alias, plain } from '../../expressions/format/alias.ts';
import {
  backendConnections,
  cookieLetters,
  frontendConnections,
  processConnections,
  serverConnections,
} from './log-values.ts';

export const BACKEND_ALIASES: Readonly<Record<string, Alias>> = {
  tsc: plain(
    'The termination code and two letters for the persistence cookie.',
    (stream) => terminationState(stream) + cookieLetters(stream),
  ),
  ac: { ...plain('The connections of the proxy.', processConnections), needsWorker: true },
  fc: { ...plain('The connections of the frontend.', frontendConnections), needsWorker: true },
  bc: plain('The streams in the backend.', backendConnections),
  sc: plain('The streams on the server.', serverConnections),
};
