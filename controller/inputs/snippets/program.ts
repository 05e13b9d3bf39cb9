import type { PathMatch } from '../../model/path.ts';
import type { Upstream } from '../../model/servers.ts';
import type { Block, Phrase, Place, Regex, Snippet, Table } from '../../settings/snippets/snippet.ts';
import type { Constants } from '../../settings/text.ts';
import type { Context } from './contexts.ts';

/** One of the places to which a `proxy_pass` can lead. */
export interface Destination {
  /** The values that variables have when it leads here. */
  given: [name: string, value: string][];
  /** Undefined for the route's own pods. */
  to: (Upstream & { title: string }) | undefined;
  /** The URL up to its path. */
  scheme: string;
  authority: string;
  path: Phrase;
  /** With variables, the path is the whole target. Without, it replaces the part that the location matched. */
  computed: boolean;
  place: Place | undefined;
}

/** All the snippets that bear on one route, checked against each other and with their servers looked up. */
export interface Program {
  contexts: Context[];
  server: Context;
  route: Context;
  /** The rule's path as its host matches it. */
  path: PathMatch;
  /** The same as nginx's pattern, where it is one. */
  routePattern: Regex | undefined;
  writtenPath: string;
  /** Set where the request's host is an alias of this one. */
  serverName?: string;
  constants: Constants;
  /** What the host's owner wrote, where the route is another namespace's. Nothing of that namespace can lift it. */
  ownersDemands: Block | undefined;
  auth: Block | undefined;
  /** Differs for each set of server snippets. */
  serverId: string;
  assigns: ReadonlySet<string>;
  groups: ReadonlySet<number>;
  tables: ReadonlyMap<string, Table>;
  zones: Snippet['zones'];
  caches: Snippet['caches'];
  /** The listener can tell the route's requests by their host's name. */
  hasNamedHost?: boolean;
  /** The blocks that cannot be honoured, each with the directive at fault. */
  closed: ReadonlyMap<Block, Place>;
  destinations: ReadonlyMap<Block, Destination[]>;
  /** The literal values that a variable can be given. Undefined if it can be given others too. */
  valuesOf(name: string): string[] | undefined;
  /** Follow nginx also where that is only its habit. */
  likeNginx: boolean;
  /** The proxy is stock HAProxy. */
  stock: boolean;
  /** It cannot route a request again, but need not: the route takes every path of its host, so it searches by itself. */
  searchesItself: boolean;
}
