// The service gets a request like the client's, and allows it with a 200.
import type { Headers } from '../../../../protocols/http/headers.ts';
import { deleteMatching } from '../../rewrite.ts';
import { copyRequest } from '../side-request.ts';
import { type Dialogue, type HeaderEdit, namesIn } from './decision.ts';

/** These describe the answer's own body, and would misdescribe the client's. */
const OF_THE_BODY = /^content-(type|encoding)$/;

function copies(headers: Headers, names: Iterable<string>): HeaderEdit[] {
  return [...names].flatMap((name) =>
    headers.getAll(name).map((value, index) => ({ name, value, mode: index === 0 ? 'set' : 'add' }) as const),
  );
}

export const OVER_HTTP: Dialogue = {
  question(stream, body, { prefix, sent }) {
    const { method, pathAndQuery } = stream.request!;
    const request = copyRequest(stream, method === 'CONNECT' ? 'GET' : method, prefix + pathAndQuery, []);
    deleteMatching(request.headers, (name) => name !== 'host' && name !== 'authorization' && !sent.has(name));
    request.headers.set('content-length', `${body.length}`);
    return { request, body };
  },

  decision({ response: { status, headers }, body }, { taken }) {
    if (status >= 500) return null;
    if (status !== 200) return { allows: false, status, headers: copies(headers, namesIn(headers)), body };
    const names = taken.size > 0 ? taken : [...namesIn(headers)].filter((name) => !OF_THE_BODY.test(name));
    // A client must not be able to supply what the service left out. Its own credentials claim nothing.
    const cleared = [...taken].filter((name) => name !== 'authorization' && name !== 'cookie');
    const removals = cleared.map((name) => ({ name, value: '', mode: 'remove' }) as const);
    return { allows: true, request: [...removals, ...copies(headers, names)], response: [], query: [] };
  },
};
