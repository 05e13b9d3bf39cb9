import { Headers } from '../protocols/http/headers.ts';
import { reasonFor, Response } from '../protocols/http/message.ts';
import type { RuleContext } from './rule.ts';

declare module '../config/slots.ts' {
  interface ProxySlots {
    /** By status, where they are not the built-in ones. */
    errorPages: ReadonlyMap<number, Reply>;
    /** Sees each final response before `http-after-response`. True if it will answer in its place. */
    interceptor: ((stream: RuleContext, response: Response) => boolean) | null;
  }
}

export interface Answer {
  response: Response;
  body: Buffer | string;
}

/** Makes a fresh answer each time. Null means to close without one. */
export type Reply = (stream: RuleContext) => Answer | null;

const NEEDS_LOGIN = 'You need a valid user and password to access this content.';

/** What HAProxy answers on the wire, byte for byte, since monitors and scripts match on it. */
const PAGES: Record<number, string> = {
  200: 'Service ready.',
  400: 'Your browser sent an invalid request.',
  401: NEEDS_LOGIN,
  403: 'Request forbidden by administrative rules.',
  404: 'The resource could not be found.',
  405: 'A request was made of a resource using a request method not supported by that resource.',
  407: NEEDS_LOGIN,
  408: "Your browser didn't send a complete request in time.",
  410: 'The resource is no longer available and will not be available again.',
  413: 'The request entity exceeds the maximum allowed.',
  414: 'The URI provided was too long for the server to process.',
  421: 'Request sent to a non-authoritative server.',
  422: 'The server cannot process the contained instructions.',
  425: 'Your browser sent early data.',
  429: 'You have sent too many requests in a given amount of time.',
  431: 'Request Header Fields Too Large.',
  500: 'An internal server error occurred.',
  501: 'The server does not support the functionality required to fulfill the request.',
  502: 'The server returned an invalid or incomplete response.',
  503: 'No server is available to handle this request.',
  504: "The server didn't respond in time.",
};

/** Where a page's reason is not the usual one for its status. */
const PAGE_REASONS: Record<number, string> = {
  400: 'Bad request',
  407: 'Unauthorized',
  413: 'Payload Too Large',
  414: 'URI Too Long',
  502: 'Bad Gateway',
};

/** The statuses that can have an error page. */
export const ERROR_STATUSES: readonly number[] = Object.keys(PAGES).map(Number);

export function builtInPage(status: number): Answer {
  const reason = PAGE_REASONS[status] ?? reasonFor(status);
  const body = `<html><body><h1>${status} ${reason}</h1>\n${PAGES[status] ?? ''}\n</body></html>\n`;
  const list = ['content-length', String(body.length), 'cache-control', 'no-cache', 'content-type', 'text/html'];
  if (status === 400 || status === 408) list.push('connection', 'close');
  return { response: new Response(status, new Headers(list), body.length, reason), body };
}

/** The page for an error status, as a fresh object each time. Null if the config asks for no answer at all. */
export function errorReply(stream: RuleContext, status: number): Answer | null {
  const reply = stream.backend.errorPages.get(status) ?? stream.frontend.errorPages.get(status);
  return reply ? reply(stream) : builtInPage(status);
}
