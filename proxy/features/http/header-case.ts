import type { ProxyConfig } from '../../config/proxy.ts';
import type { Stream } from '../../core/stream.ts';
import { KeptSpelling, type Spelling } from '../../protocols/http/h1/spelling.ts';
import type { Headers } from '../../protocols/http/headers.ts';

/** For a head or trailers that are about to leave. `adjusts` is the `h1-case-adjust-bogus-…` option of that side. */
export function spellingOf(
  stream: Pick<Stream, 'config' | 'frontend' | 'backend' | 'parent'>,
  headers: Headers,
  adjusts: boolean,
): Spelling {
  const { frontend, backend, parent, config } = stream;
  if (adjusts) return config.global.http.headerCase;
  if (!frontend.http.keepsCase && !backend.http.keepsCase) return null;
  const written = [backend.http.writtenNames, frontend.http.writtenNames];
  return new KeptSpelling(headers.source, parent ? [parent.backend.http.writtenNames, ...written] : written);
}

/** Notes how a rule spells the name of a header that it writes. */
export function noteSpelling(proxy: ProxyConfig, name: string): void {
  const { keepsCase, writtenNames } = proxy.http;
  if (keepsCase) proxy.http = { ...proxy.http, writtenNames: new Map(writtenNames).set(name.toLowerCase(), name) };
}
