/** Lets settings read the variables that snippets define, as in `upstream-hash-by: $room` beside `set $room …`. */
import type { Settings } from './table/index.ts';
import { type Text, variableSegment } from './text.ts';
import { BadValue } from './values.ts';

const DEFINITION = /\b(?:set|auth_request_set)\s+\$(\w+)|\b(?:map|geo|split_clients)\s+(?:\S+\s+)?\$(\w+)\s*\{/g;

/** The names that the snippets among these settings define. */
export function definedIn({ httpDirectives, serverDirectives, locationDirectives }: Settings): string[] {
  const snippets = [httpDirectives, serverDirectives, locationDirectives].flatMap((list) => list ?? []);
  return snippets.flatMap(({ assigns, tables }) => [...assigns, ...tables.keys()]);
}

/** The same for a snippet that has not been parsed yet. */
export function definedByText(snippet: string): string[] {
  return Array.from(snippet.matchAll(DEFINITION), ([, assigned, table = '']) => (assigned ?? table).toLowerCase());
}

function isKnown(name: string): boolean {
  try {
    return variableSegment(name) !== undefined;
  } catch (error) {
    if (error instanceof BadValue) return false;
    throw error;
  }
}

/** Writes each such `$name` as `$snippet_name`, which every text with variables takes. */
export function withSnippetNames(text: string, defined: () => string[]): string {
  return text.replace(/\$(?:([a-z_]\w*)|\{([a-z_]\w*)\})/gi, (whole, bare: string | undefined, braced: string) => {
    const name = bare ?? braced;
    return !isKnown(name) && defined().includes(name.toLowerCase()) ? `\${snippet_${name}}` : whole;
  });
}

/** The texts of a route's settings that are worked out before the request goes on. */
export function requestTexts(s: Settings): (Text | undefined)[] {
  return [
    s.hashBy,
    s.limitBy,
    s.upstreamHost,
    s.forwardedPrefix,
    s.rewriteTarget,
    s.permanentRedirect,
    s.temporaryRedirect,
    s.fixedResponse?.location ?? s.fixedResponse?.body,
    s.authUrl?.target,
    s.authSignin,
    s.authCacheKey,
    s.authRequestRedirect,
    s.mirrorTarget?.target,
    s.mirrorHost,
    s.locationRewriteTo,
    s.cookieDomainRewrite?.to,
    s.cookiePathRewrite?.to,
    ...[...(s.requestHeaders ?? []), ...(s.authRequestHeaders ?? []), ...(s.fastcgiParams ?? [])].map(
      ({ value }) => value,
    ),
  ];
}

export function namesReadBy(texts: (Text | undefined)[]): string[] {
  const pieces = texts.flatMap((text) => text ?? []);
  return [
    ...new Set(pieces.flatMap((piece) => (typeof piece === 'object' && 'defined' in piece ? piece.defined : []))),
  ];
}

/** Whether a route that has no snippet of its own may still read a `map` or `geo` of the ConfigMap. */
export function mayReadTables(s: Settings): boolean {
  if (!s.httpDirectives?.some(({ tables }) => tables.size > 0)) return false;
  const headers = [...(s.responseHeaders ?? []), ...(s.addedResponseHeaders ?? [])].map(({ value }) => value);
  return (
    Boolean(s.requestHeadersFrom ?? s.responseHeadersFrom ?? s.fastcgiParamsFrom) ||
    namesReadBy([...requestTexts(s), ...headers]).length > 0
  );
}
