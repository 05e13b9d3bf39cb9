/** Keeps the snippets of a host's owner apart from those of another namespace on that host. */
import type { Block, Place, Snippet } from '../../settings/snippets/snippet.ts';

/** These mean something to the proxy under their own names. */
const SHARED = new Set(['args', 'proxy_upstream_name']);

export const isAdmins = ({ origin }: Pick<Place, 'origin'>): boolean => origin?.object.kind === 'ConfigMap';

export const isOf = (namespace: string, written: Pick<Place, 'origin'>): boolean =>
  !isAdmins(written) && written.origin?.object.namespace === namespace;

/** A copy in which every variable with one of these names has a name that no snippet can write. */
function renamed<Part>(part: Part, names: ReadonlySet<string>): Part {
  if (Array.isArray(part)) return part.map((item: unknown) => renamed(item, names)) as Part;
  if (typeof part !== 'object' || part === null) return part;
  const rename = (name: unknown) => (typeof name === 'string' && names.has(name) ? hidden(name) : name);
  const isHeader = 'always' in part || 'mode' in part || 'grpc' in part;
  const entries = Object.entries(part).map(([key, value]: [string, unknown]) => {
    if (key === 'variable' || (key === 'name' && !isHeader)) return [key, rename(value)];
    if (key === 'names' && Array.isArray(value)) return [key, value.map(rename)];
    return [key, key === 'place' || key === 'closedBy' ? value : renamed(value, names)];
  });
  return Object.fromEntries(entries) as Part;
}

const hidden = (name: string) => `${name} (the owner's)`;

/**
 * The owner's snippets as they hold for another namespace's route. That namespace can neither read nor set their variables.
 * What they do to requests may carry secrets or choose the client's address, so it stays inside their own locations.
 */
export function asSeenByOthers(snippets: readonly Snippet[]): Snippet[] {
  const names = new Set(
    snippets.flatMap(({ assigns, tables }) => [...assigns, ...tables.keys()]).filter((name) => !SHARED.has(name)),
  );
  return snippets.map((snippet) => {
    const body = renamed(snippet.body, names);
    const { proxyHeaders, requestEdits = [], trustedProxies, ...lists } = body.lists;
    const inherit = (inner: Block): Block => ({
      ...inner,
      lists: {
        ...(proxyHeaders && { proxyHeaders }),
        ...(trustedProxies && { trustedProxies }),
        ...inner.lists,
        requestEdits: [...requestEdits, ...(inner.lists.requestEdits ?? [])],
      },
    });
    const locations = body.locations.map((location) => ({ ...location, body: inherit(location.body) }));
    return {
      ...snippet,
      body: { ...body, lists, locations },
      assigns: new Set([...snippet.assigns].map((name) => (names.has(name) ? hidden(name) : name))),
      tables: new Map([...snippet.tables].map(([name, table]) => [hidden(name), table])),
    };
  });
}
