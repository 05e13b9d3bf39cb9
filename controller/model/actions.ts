import type { Condition } from './conditions.ts';
import type { Inspection } from './firewall.ts';
import type { Upstream } from './servers.ts';
import type { Header, Pattern, Replacement, Text, Value } from './values.ts';

/** What every action can have. */
interface Step {
  /** The action runs only if this holds. */
  when?: Condition;
  /** For `explain`: what a request needs to get past this action, such as "a valid bearer token". */
  needs?: string;
}

/** An action that ends the list, because it answers the request. */
interface Answer {
  status: number;
  /** For `explain`: the cause in a few words, such as "the route wants HTTPS". */
  why: string;
}

export interface TokenKey {
  /** The only algorithms that it may be used with, so that a public key never serves as an HMAC secret. */
  algorithms: string[];
  pem?: string;
  secret?: string;
}

/** How to have a token checked whose `kid` is none of the known ones. See key-rotation.ts. */
export interface KeyRotation {
  knownIds: readonly string[];
  to: Upstream;
  path: string;
  /** In base64. */
  proofKey: string;
}

/** Limits for each client address. Periods are in milliseconds. */
export interface Limits {
  /** Routes with the same name share their counters. */
  name: string;
  /** What is counted, if not the client's address. A request for which it is empty is not. */
  key?: Text;
  /** A request can be counted in three tables, each under a number of its own. */
  counter?: number;
  /** How many addresses are remembered. */
  size: number;
  /** One or two rates. They count admitted requests only, so a client that tries too hard still gets its share. */
  rates: { limit: number; period: number }[];
  status: number;
  concurrent: { limit: number; status: number } | undefined;
  /** A rate that counts refused requests too. */
  attempts: { limit: number; period: number; status: number } | undefined;
}

/** A request that the proxy makes by itself. It has the client's headers, with these in place of those of the same name. */
export interface Subrequest {
  /** An upstream, or the name of a backend. */
  to: Upstream | string;
  target: Text;
  headers: readonly Header[];
}

/** Responses in memory. All routes that name it share its room. */
export interface Cache {
  name: string;
  megabytes: number;
}

/** In a request's list these edit the request, and in a response's list the response. */
type Edit =
  | ({ do: 'set-header' | 'add-header' } & Header)
  | { do: 'remove-header'; name: string }
  /** Removes each header whose name, in lower case, matches. */
  | { do: 'remove-headers'; pattern: Pattern }
  /** A header that matches gets a whole new value. With `list`, so does each comma-separated item. */
  | { do: 'replace-header'; name: string; pattern: Pattern; by: Replacement; list?: boolean }
  | { do: 'set-variable'; name: string; value: Text }
  /** Unlike `set-variable`, this leaves the variable as it is if the value is absent. */
  | { do: 'keep'; name: string; value: Value }
  | { do: 'forget'; name: string };

/** The condition of a block is tested once, so its actions may change what it read. */
interface Block<Action> {
  do: 'block';
  actions: readonly Action[];
}

/**
 * Gives up the route and any response, and starts again with the request as it was at `keep-request`. With a target,
 * the listener looks for a route again. Without one, this route's actions run again. A `status` replaces that of
 * the server which then answers.
 */
type Reroute = { do: 'reroute'; target?: Text; get?: boolean; status?: number };

/** What can stand in any list. */
export type EditAction = Step & (Edit | Block<EditAction>);

type Refusal = { do: 'refuse'; body?: string; headers?: readonly Header[] } & Answer;
type Limit = { do: 'limit'; limits: Limits };

export type RequestAction = Step &
  (
    | Edit
    | Block<RequestAction>
    /** Each of the three keeps whatever it does not name. */
    | { do: 'set-path' | 'set-query' | 'set-target'; value: Text }
    /** A path that matches is replaced as a whole. */
    | { do: 'replace-path'; pattern: Pattern; by: Replacement }
    /** Decodes the escapes of letters, digits and `-._~`. */
    | { do: 'decode-path' }
    /** Takes the client's address from a header. `fromEnd` is 1 for its last address. */
    | { do: 'set-address'; header: string; fromEnd: number | 'first' }
    /** The request's id is this header, which is added if the client sent none: as a UUID, or as its 32 digits. */
    | { do: 'identify'; header: string; form: 'uuid' | 'digits' }
    /** Unless it is `bare`, one that is not permanent tells caches to ask again. */
    | ({ do: 'redirect'; location: Text; bare?: boolean } & Answer)
    | ({ do: 'respond'; body?: Text; type?: string; headers?: readonly Header[] } & Answer)
    /** Like `respond`, but counted and logged as a denial. Without a body, the proxy's own page is sent. */
    | Refusal
    /** Closes the connection without an answer. */
    | { do: 'drop'; why: string }
    | { do: 'ask-password'; realm: string }
    /** Notes the state that `reroute` puts back. Variables whose names begin with `lasting` keep their new values. */
    | { do: 'keep-request'; lasting: string }
    | Reroute
    /** The request goes to these servers instead of the route's. The later actions still run. */
    | { do: 'use-servers'; to: Upstream; why: string }
    | { do: 'set-method'; method: string }
    /** How long connecting to a server may take, or how long it or the client may stay silent. */
    | { do: 'set-timeout'; of: 'connect' | 'server' | 'client'; milliseconds: number }
    /** Answers with the response that is stored under the key, if there is one and it is not to `refresh` that. */
    | { do: 'use-cache'; cache: Cache; key: Text; refresh: boolean }
    /** Stands in for an `ask` that is not made. */
    | { do: 'assume-answer'; status: number }
    | Limit
    | { do: 'limit-body'; bytes: number }
    /** `id` names the request in the firewall's log. */
    | ({ do: 'inspect'; id: Text } & Inspection)
    /** Refuses nothing by itself: the condition `valid-token` has the result. */
    | {
        do: 'verify-token';
        keys: readonly TokenKey[];
        rotation?: KeyRotation;
        issuer?: string;
        audiences?: readonly string[];
      }
    /** Waits for the answer, and refuses nothing by itself. */
    | ({
        do: 'ask';
        method: string;
        /** These headers are removed from the request, and taken from an answer with a 2xx status. */
        take: readonly string[];
        /** When the answer's cookies go to the client. */
        cookies: 'always' | 'success' | 'never';
        cache?: { key: Text; lifetimes: { status: number; milliseconds: number }[] };
      } & Subrequest)
    /** Asks a service in Envoy's protocol for external authorization. Unless that allows the request, it is answered. */
    | {
        do: 'authorize';
        to: Upstream;
        /** The headers that the service gets. Over gRPC, none means all. */
        send: readonly string[];
        /** The service gets a body of up to this size, and a larger one is refused. Zero sends none. */
        bodyLimit: number;
        /** An empty `take` takes all of the answer's headers. */
        over: { protocol: 'http'; prefix: string; take: readonly string[] } | { protocol: 'grpc'; authority: string };
      }
    | ({ do: 'mirror'; body: boolean } & Subrequest)
    /** The request is not sent again once a server may have seen it. */
    | { do: 'no-retry' }
    | { do: 'no-log' }
    /** Adds values to the log line, each cut to `length` characters. */
    | { do: 'log'; values: readonly Text[]; length: number }
    | { do: 'trace'; names: readonly string[]; route: string; spanName?: Text; trustIncoming: boolean }
  );

/** For every response, the proxy's own included. The status `rerouted` is the one that the last `reroute` named, if any. */
export type ResponseAction = Step &
  (Edit | Block<ResponseAction> | Reroute | { do: 'set-status'; status: number | 'rerouted' });

/** Replaces a text in a body of one of these media types, whatever the case of its letters. */
type Substitution = {
  do: 'substitute';
  text: Text;
  by: Text;
  types: readonly string[];
  once: boolean;
  keepsValidators: boolean;
};

/** Keeps the response under the key of the request's `use-cache`. A lifetime holds where the response names none. */
type Store = {
  do: 'store';
  cache: Cache;
  lifetimes: readonly { status: number | 'any'; seconds: number }[];
  /** The headers that have no say in that. */
  ignored: readonly string[];
};

/** For a response that comes from a server. */
export type ServerResponseAction = Step &
  (
    | Edit
    | Block<ServerResponseAction>
    | Substitution
    | Store
    | { do: 'limit-rate'; bytesPerSecond: number; after?: number }
  );

/** For a connection that is not read as HTTP. It is closed where a request would get a status. */
export type ConnectionAction = Step & (Refusal | Limit);

export type Action = RequestAction | ResponseAction | ServerResponseAction | ConnectionAction;
