/** A snippet as typed values. It says what was written; what that does on a route is decided in inputs/snippets/. */
import type { Origin } from '../values.ts';

export interface Place {
  origin: Origin | undefined;
  line: number;
}

/** Literal text, variables by their lower-case names, and the groups of the last pattern. */
export type Phrase = readonly (string | { variable: string } | number)[];

export interface Regex {
  /** Without the names of its groups. */
  source: string;
  anyCase: boolean;
  /** One for each group, and empty where it has no name. */
  names: string[];
}

export type Test = { subject: Phrase } & (
  | { test: 'true' }
  | { test: 'equals'; value: Phrase; negated: boolean }
  | { test: 'matches'; regex: Regex; negated: boolean }
);

export type RewriteFlag = 'last' | 'break' | 'redirect' | 'permanent';

/** The directives that run one after the other. All others describe their block, wherever in it they stand. */
export type Statement = { place: Place } & (
  | { do: 'set'; name: string; value: Phrase; escaped?: boolean }
  | { do: 'if'; test: Test; body: Block }
  | { do: 'rewrite'; regex: Regex; to: Phrase; flag: RewriteFlag | undefined }
  | { do: 'return'; status: number; text: Phrase | undefined }
  | { do: 'break' }
);

export type LocationMatch =
  | { kind: 'exact' | 'named'; text: string }
  /** A `final` prefix is one with `^~`. */
  | { kind: 'prefix'; text: string; final: boolean }
  | { kind: 'regex'; regex: Regex };

export interface Location {
  match: LocationMatch;
  body: Block;
  /** Its first words, such as `location = /robots.txt`. */
  title: string;
  place: Place;
}

export interface HeaderLine {
  name: string;
  value: Phrase;
}

/** A `more_*` directive for one header. An empty value clears it, and then the name may end in `*`. */
export interface HeaderEdit extends HeaderLine {
  statuses: number[];
  types: string[];
  mode: 'set' | 'append' | 'replace-only';
}

export interface ErrorPage {
  statuses: number[];
  /** The status of the response: the error's own, the page's own, or this one. */
  status: 'error' | 'page' | number;
  target: Phrase;
  place: Place;
}

/** Replaces a text in a server's header. */
export interface Replacing {
  from: Phrase | Regex;
  to: Phrase;
}

/** A block that has none of one kind inherits its parent's. The `more_*` ones add to their parent's instead. */
export interface Lists {
  addresses: { allow: boolean; range: string | undefined; place: Place }[];
  addedHeaders: (HeaderLine & { always: boolean })[];
  responseEdits: HeaderEdit[];
  requestEdits: HeaderEdit[];
  proxyHeaders: (HeaderLine & { place: Place; grpc: boolean })[];
  hiddenHeaders: string[];
  passedHeaders: string[];
  redirects: (Replacing | 'default' | 'off')[];
  cookieDomains: (Replacing | 'off')[];
  cookiePaths: (Replacing | 'off')[];
  cookieFlags: ({ cookie: string | Regex; flags: string[] } | 'off')[];
  errorPages: ErrorPage[];
  substitutions: { text: Phrase; by: Phrase; place: Place }[];
  authVariables: { name: string; value: Phrase }[];
  trustedProxies: string[];
  limits: { zone: string; burst: number; place: Place }[];
  fastcgiParams: (HeaderLine & { unlessEmpty: boolean; place: Place })[];
  cacheTimes: { status: number | 'any'; seconds: number }[];
  cacheBypasses: Phrase[];
  uncached: Phrase[];
  ignoredHeaders: string[];
}

/** Of each, the innermost block's holds. */
export interface Options {
  expires?: Phrase;
  defaultType?: string;
  /** `types {}` has emptied the table of extensions. */
  noTypes?: boolean;
  charset?: string;
  absoluteRedirect?: boolean;
  interceptErrors?: boolean;
  substituteOnce?: boolean;
  substituteTypes?: string[];
  substituteKeepsValidators?: boolean;
  method?: string;
  verifiesServer?: Place | false;
  addressHeader?: string;
  addressRecursive?: boolean;
  limitStatus?: number;
  /** `false` is `auth_request off`. */
  authRequest?: { target: string; place: Place } | false;
  /** `auth_basic off` */
  noPassword?: boolean;
  internal?: Place;
  gzip?: Place | false;
  gzipTypes?: string[];
  /** Where `proxy_pass_request_body off` is. */
  noBody?: Place;
  /** Where `root` is. It can only tell a FastCGI application where its scripts are. */
  root?: Place;
  cache?: { zone: string; place: Place } | false;
  cacheKey?: Phrase;
  buffering?: boolean;
  /** How large the line and the headers of a request may be together. */
  headerSize?: number;
  /** How long a client may stay silent. */
  clientTimeout?: { milliseconds: number; place: Place };
  /** Where it is said that request headers with underscores, or with any odd name, are kept. */
  keepsUnderscores?: Place | false;
  keepsOddNames?: Place | false;
}

/** The top level of a snippet, or the inside of a `location`, `if` or `limit_except`. */
export interface Block {
  script: Statement[];
  locations: Location[];
  lists: Partial<Lists>;
  options: Options;
  /** The directives that say what an annotation says. */
  annotations: { key: string; text: string; place: Place }[];
  limitExcept?: { methods: string[]; body: Block };
  pass?: { url: Phrase; grpc: boolean; fastcgi?: boolean; place: Place };
  /** The variables that its own directives read. One that `restricts` may decide who gets in. */
  reads: { name: string; restricts: boolean; place: Place }[];
  /** The first directive that could keep some clients out, and cannot be honoured. */
  closedBy?: Place;
}

/** A variable that `map`, `geo` or `split_clients` works out from another. */
export interface Table {
  /** Undefined for the client's address. */
  subject: Phrase | undefined;
  /** In the order in which they are tried. `ownHost` fits a URL with the request's host, and `below` a text with a lower hash. */
  entries: {
    key: { text: string } | { ranges: string[] } | { ownHost: true } | { below: number } | Regex;
    value: Phrase;
  }[];
  otherwise: Phrase;
  volatile: boolean;
  reads: string[];
}

export interface Server {
  ports: { port: number; proxyProtocol: boolean }[];
  /** Patterns for the host. Without any, it takes every request on its ports. */
  names: Regex[];
  body: Block;
  place: Place;
}

export interface Snippet {
  text: string;
  origin: Origin | undefined;
  body: Block;
  /** The variables that it gives values to. */
  assigns: Set<string>;
  /** The groups that it reads anywhere but in the replacement of their own `rewrite`. */
  groups: Set<number>;
  tables: Map<string, Table>;
  servers: Server[];
  /** A rate is in requests a second, and one without counts requests under way. The usual key is the client's address. */
  zones: Map<string, { rate: number | undefined; key: Phrase | undefined }>;
  /** By the name of an `upstream` block: its one server, as `host` or `host:port`. */
  upstreams: Map<string, string>;
  /** The megabytes of each zone of `proxy_cache_path`. */
  caches: Map<string, number>;
}

export const emptyBlock = (): Block => ({
  script: [],
  locations: [],
  lists: {},
  options: {},
  annotations: [],
  reads: [],
});

/** The text of a phrase that has no variables. */
export function literalOf(phrase: Phrase): string | undefined {
  return phrase.every((piece) => typeof piece === 'string') ? phrase.join('') : undefined;
}

/** A block and all the blocks inside it. */
export function blocksIn(block: Block): Block[] {
  const inner = [
    ...block.script.flatMap((statement) => (statement.do === 'if' ? statement.body : [])),
    ...block.locations.map(({ body }) => body),
    ...(block.limitExcept ? [block.limitExcept.body] : []),
  ];
  return [block, ...inner.flatMap(blocksIn)];
}
