import { IMPLICIT_RESOLVERS } from '../dns/section.ts';

declare module '../../config/slots.ts' {
  interface GlobalSlots {
    httpClient: HttpClientGlobals;
  }
}

/** How servers are verified is in `TlsGlobals.httpClient`, since ACME follows that too. */
export interface HttpClientGlobals {
  resolves: boolean;
  resolvers: string;
  prefer: 4 | 6;
  retries: number;
  connectTimeout: number;
}

export function defaultHttpClientGlobals(): HttpClientGlobals {
  return { resolves: true, resolvers: IMPLICIT_RESOLVERS, prefer: 6, retries: 3, connectTimeout: 5000 };
}
