import type { ActionKeyword } from '../../core/action.ts';
import { serveBuffered } from '../../core/buffered-service.ts';
import type { MasterLink } from '../../core/process/channel.ts';
import { type RuleContext, Verdict } from '../../core/rule.ts';
import { asBuffer } from '../../io/bytes.ts';
import { Headers } from '../../protocols/http/headers.ts';
import { Response } from '../../protocols/http/message.ts';
import { CLOSE_DOCUMENT, type DocumentRequest, METRIC_SCOPES, OPEN_DOCUMENT, READ_DOCUMENT } from './topics.ts';

/** Nothing is asked of the master before the first piece is wanted, so HEAD costs it nothing. */
export async function* readDocument(master: MasterLink, request: DocumentRequest): AsyncIterable<Buffer> {
  const id = await master.call(OPEN_DOCUMENT, request);
  try {
    for (let piece = await master.call(READ_DOCUMENT, id); piece; piece = await master.call(READ_DOCUMENT, id)) {
      yield asBuffer(piece);
    }
  } finally {
    master.send(CLOSE_DOCUMENT, id);
  }
}

export function freshResponse(status: number, type: string): Response {
  return new Response(status, new Headers(['cache-control', 'no-cache', 'content-type', type]));
}

/** The options of a URL, after any of `;`, `?` and `&`. */
export function parseUrlOptions(text: string): Map<string, string[]> {
  const options = new Map<string, string[]>();
  for (const [name, value] of new URLSearchParams(text.replace(/[;?]/g, '&'))) {
    options
      .set(name, options.get(name) ?? [])
      .get(name)!
      .push(value);
  }
  return options;
}

/** Each `scope` adds to those before it; an empty one starts again, and `*` is all. Null if one is unknown. */
function chooseScopes(given: readonly string[]): readonly string[] | null {
  let scopes: readonly string[] = [];
  for (const scope of given) {
    if (scope === '' || scope === '*') scopes = scope === '' ? [] : METRIC_SCOPES;
    else if (METRIC_SCOPES.some((known) => known === scope)) scopes = [...scopes, scope];
    else return null;
  }
  return scopes;
}

function serveMetrics(stream: RuleContext): Verdict {
  const options = new Map<string, readonly string[]>(parseUrlOptions(stream.request!.query ?? ''));
  const lacksValue = /(^|[&;])(scope|metrics)($|[&;])/.test(stream.request!.query ?? '');
  const scopes = lacksValue ? null : chooseScopes(options.get('scope') ?? ['*']);
  serveBuffered(stream, '<PROMEX>', (respond) => {
    if (!scopes)
      return respond(
        freshResponse(400, 'text/plain'),
        `'scope' and 'metrics' need a value. A scope is one of: ${METRIC_SCOPES.join(', ')}, *\n`,
      );
    const request: DocumentRequest = { format: 'metrics', scope: null, options: options.set('scope', scopes) };
    respond(freshResponse(200, 'text/plain; version=0.0.4'), readDocument(stream.runtime.master, request));
  });
  return Verdict.Done;
}

export const EXPORTER: ActionKeyword = {
  name: 'prometheus-exporter',
  args: '',
  sets: ['httpRequest'],
  doc: 'Answers with the metrics, in the text format of Prometheus.',
  compile: () => serveMetrics,
};
