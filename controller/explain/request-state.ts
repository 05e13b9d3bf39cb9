import { createHash } from 'node:crypto';
import { compileRegex, murmur2, substitute } from '../../proxy/index.ts';
import type { RequestAction } from '../model/actions.ts';
import type { Condition } from '../model/conditions.ts';
import { USUAL_PATH, comparablePath, forwardedPath } from '../model/path.ts';
import type { Match } from '../model/routes.ts';
import type { Pattern, Replacement, RequestFact, Source, Transform, Value } from '../model/values.ts';

export interface Request {
  scheme: 'http' | 'https';
  method: string;
  path: string;
  /** With its question mark, or empty. */
  query: string;
  /** By lower-case name. It has `host`. */
  headers: Map<string, string>;
}

/** A text, something absent, or something that only the running proxy knows, with a placeholder to show for it. */
export type Known = string | undefined | { unknown: string };

export const UNKNOWN = {
  id: { unknown: '$request_id' },
  answer: { unknown: "(the auth service's)" },
  later: { unknown: '(not known yet)' },
};

const CONNECTION = {
  address: '$remote_addr',
  port: '$remote_port',
  peerAddress: '$realip_remote_addr',
  localAddress: '$server_addr',
  localPort: '$server_port',
  tlsVersion: '$ssl_protocol',
  cipher: '$ssl_cipher',
  serverName: '$ssl_server_name',
  tlsSession: '$ssl_session_id',
  serial: '$ssl_client_serial',
  fingerprint: '$ssl_client_fingerprint',
  certificate: '$ssl_client_cert',
  subject: '$ssl_client_s_dn',
  issuer: '$ssl_client_i_dn',
};

export function shown(value: Known): string {
  return typeof value === 'object' ? value.unknown : (value ?? '');
}

/** The proxy matches bytes, not characters. */
const toBytes = (text: string) => Buffer.from(text).toString('latin1');
const fromBytes = (text: string) => Buffer.from(text, 'latin1').toString();

/** Returns the match and its groups. It runs on the proxy's own engine, so the two cannot disagree. */
export function search(pattern: Pattern, text: string, anyCase = false): string[] | undefined {
  const source = typeof pattern === 'string' ? `(*LIMIT_MATCH=1000000)${pattern}` : pattern.trusted;
  return compileRegex(toBytes(source), anyCase)
    .exec(toBytes(text))
    ?.groups.map((group) => fromBytes(group ?? ''));
}

function transformed(text: string, transform: Transform): string {
  switch (transform.apply) {
    case 'url-encode':
      return encodeURIComponent(text).replace(
        /[!'()*]/g,
        (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
      );
    case 'url-decode':
      return fromBytes(
        toBytes(text).replace(/%([\da-f]{2})/gi, (_, code: string) => String.fromCharCode(parseInt(code, 16))),
      );
    case 'group':
      return search(transform.pattern, text, transform.anyCase)?.[transform.group] ?? '';
    case 'md5':
      return createHash('md5').update(text).digest('hex');
    case 'spread':
      return `${murmur2(toBytes(text))}`;
    // The table holds secrets, which an explanation must not show.
    case 'look-up':
      return '';
    case 'trim-start':
    case 'trim-end': {
      const kept = text.split('').map((character) => !transform.characters.includes(character));
      const start = kept.indexOf(true);
      if (start < 0) return '';
      return transform.apply === 'trim-start' ? text.slice(start) : text.slice(0, kept.lastIndexOf(true) + 1);
    }
    case 'replace': {
      const regex = compileRegex(transform.pattern, transform.anyCase);
      let [result, from] = ['', 0];
      for (let match = regex.exec(text); match; match = regex.exec(text, from)) {
        const length = match.groups[0]?.length ?? 0;
        result += text.slice(from, match.index) + substitute(transform.by, match);
        from = match.index + length;
        if (!transform.all || length === 0) break;
      }
      return result + text.slice(from);
    }
  }
}

function pairValue(pairs: Known, separator: RegExp, name: string): Known {
  if (typeof pairs !== 'string') return pairs;
  return pairs
    .split(separator)
    .find((pair) => pair.startsWith(`${name}=`))
    ?.slice(name.length + 1);
}

interface Snapshot {
  target: string;
  headers: ReadonlyMap<string, Known>;
}

const pathOf = (target: string) => target.replace(/\?.*/s, '');

/** A request on its way through lists of actions. */
export class RequestState {
  target: string;
  readonly headers: Map<string, Known>;
  readonly variables = new Map<string, Known>();
  method: string;
  /** The status that the last reroute named, or 0. */
  reroutedStatus = 0;
  answerStatus: Known = UNKNOWN.answer;
  /** The proxy's own answer, while the actions for responses run on it. */
  response: { status: number; headers: Map<string, Known> } | undefined;
  /** The servers that it goes to, if not the route's. */
  servers: (RequestAction & { do: 'use-servers' }) | undefined;
  /** The blocks whose conditions it is known not to meet, and the actions that it never gets to. */
  readonly skipped = new Set<object>();
  private routed: Snapshot;
  /** The path that the look-up was given, if not the client's. */
  private arrivedAs: string | undefined;
  private kept: (Snapshot & { method: string; variables: Map<string, Known>; lasting: string }) | undefined;

  constructor(
    private readonly sent: Request,
    /** What the listener's look-up makes of it. */
    private lookup: { host: string; forwardedPath: string; matchedPath: string },
  ) {
    this.target = lookup.forwardedPath + sent.query;
    this.method = sent.method;
    this.headers = new Map(sent.headers);
    this.routed = { target: this.target, headers: sent.headers };
  }

  get path(): string {
    return pathOf(this.target);
  }

  /** With its question mark, or empty. */
  get query(): string {
    return this.target.slice(this.path.length);
  }

  /** Marks the moment at which the listener hands the request to its route. */
  enterRoute(): void {
    this.routed = { target: this.target, headers: new Map(this.headers) };
  }

  keep(lasting: string): void {
    const { target, method } = this;
    this.kept = { target, method, headers: new Map(this.headers), variables: new Map(this.variables), lasting };
  }

  /** Goes back to the state that was kept, with this target if there is one. */
  reroute(target: string | undefined, get: boolean): void {
    const { kept, headers, variables } = this;
    if (kept) {
      const lasting = [...variables].filter(([name]) => name.startsWith(kept.lasting));
      for (const map of [headers, variables]) map.clear();
      for (const [name, value] of kept.headers) headers.set(name, value);
      for (const [name, value] of [...kept.variables, ...lasting]) variables.set(name, value);
      Object.assign(this, { target: kept.target, method: kept.method });
    }
    if (target !== undefined) {
      const path = forwardedPath(pathOf(target));
      this.lookup = { host: this.lookup.host, forwardedPath: path, matchedPath: comparablePath(path) };
      this.target = path + target.slice(pathOf(target).length);
      this.arrivedAs = pathOf(target);
    }
    if (get && this.method !== 'HEAD') this.method = 'GET';
    this.kept = this.response = this.servers = undefined;
    this.answerStatus = UNKNOWN.answer;
    this.enterRoute();
  }

  get matchedPath(): string {
    return this.lookup.matchedPath;
  }

  read(value: Value): Known {
    const known = this.source(value);
    return typeof known === 'string' ? (value.through ?? []).reduce(transformed, known) : known;
  }

  expand(text: Replacement, groups: string[] = []): Known {
    const pieces = text.map((piece) =>
      typeof piece === 'object' ? this.read(piece) : typeof piece === 'number' ? groups[piece] : piece,
    );
    const joined = pieces.map(shown).join('');
    return pieces.some((piece) => typeof piece === 'object') ? { unknown: joined } : joined;
  }

  meets(match: Match): boolean {
    const value: Value =
      'name' in match ? match : { read: 'request', fact: match.read === 'path' ? 'matchedPath' : 'method' };
    if (match.test === 'present') return this.read(value) !== undefined;
    const condition: Condition =
      match.test === 'matches'
        ? { test: 'matches', value, pattern: match.pattern }
        : { test: match.test, value, texts: [match.text] };
    return this.test(condition) === true;
  }

  /** Undefined if only the running proxy can tell. */
  test(condition: Condition): boolean | undefined {
    const ofValue = (value: Value, test: (text: string) => boolean) => {
      const known = this.read(value);
      return typeof known === 'object' ? undefined : known !== undefined && test(known);
    };
    switch (condition.test) {
      case 'all':
      case 'any': {
        const decisive = condition.test === 'any';
        const results = condition.of.map((member) => this.test(member));
        return results.includes(decisive) ? decisive : results.includes(undefined) ? undefined : !decisive;
      }
      case 'not': {
        const result = this.test(condition.of);
        return result === undefined ? undefined : !result;
      }
      case 'present':
        return ofValue(condition.value, () => true);
      case 'equals':
      case 'begins': {
        const fold = (text: string) => (condition.anyCase ? text.toLowerCase() : text);
        const fits = (text: string, wanted: string) =>
          condition.test === 'equals' ? text === wanted : text.startsWith(wanted);
        return ofValue(condition.value, (text) => condition.texts.some((wanted) => fits(fold(text), fold(wanted))));
      }
      case 'matches':
        return ofValue(condition.value, (text) => search(condition.pattern, text, condition.anyCase) !== undefined);
      case 'same': {
        const other = this.variables.get(condition.variable);
        return typeof other === 'object' ? undefined : ofValue(condition.value, (text) => text === other);
      }
      case 'longer':
        return ofValue(condition.value, (text) => Buffer.byteLength(text) > condition.length);
      case 'between':
        return ofValue(condition.value, (text) => +text >= condition.min && +text <= (condition.max ?? Infinity));
      case 'tls':
        return this.sent.scheme === 'https';
      case 'unusual-path':
        return search({ trusted: USUAL_PATH }, this.arrivedAs ?? this.sent.path) === undefined;
      case 'address':
      case 'chance':
      case 'password':
      case 'valid-token':
      case 'handshake-authority':
      case 'certificate-presented':
      case 'certificate-faulty':
        return undefined;
    }
  }

  private source(source: Source): Known {
    const moment = 'as' in source ? source.as : undefined;
    const { target, headers } = moment ? this.routed : this;
    switch (source.read) {
      case 'request':
        return this.fact(source.fact, { target, headers });
      case 'header':
        return (moment === 'sent' ? this.sent.headers : headers).get(source.name.toLowerCase());
      case 'header-count': {
        const value = headers.get(source.name.toLowerCase());
        return typeof value === 'object' ? value : value === undefined ? '0' : '1';
      }
      case 'cookie':
        return pairValue(headers.get('cookie'), /; */, source.name);
      case 'query':
        return pairValue(this.fact('query', { target, headers }), /[&;]/, source.name);
      case 'connection':
        return { unknown: CONNECTION[source.fact] };
      case 'variable':
        return this.variables.get(source.name);
      case 'answer-status':
        return this.answerStatus;
      case 'answer-header':
        return UNKNOWN.answer;
      case 'geoip':
      case 'claim':
      case 'date':
      case 'time':
      case 'elapsed':
      case 'proxy-name':
      case 'server':
      case 'cache-hit':
        return UNKNOWN.later;
      case 'response-status':
        return this.response ? `${this.response.status}` : UNKNOWN.later;
      case 'response-header':
        return this.response ? this.response.headers.get(source.name.toLowerCase()) : UNKNOWN.later;
    }
  }

  private fact(fact: RequestFact, { target, headers }: Snapshot): Known {
    switch (fact) {
      case 'host':
      case 'matchedPath':
        return this.lookup[fact];
      case 'scheme':
        return this.sent.scheme;
      case 'method':
        return this.method;
      case 'port':
        return headers.get('x-forwarded-port');
      case 'path':
        return pathOf(target);
      case 'query':
        return /\?(.*)/s.exec(target)?.[1];
      case 'target':
        return target;
      case 'requested':
        return { unknown: '$request_uri' };
      case 'id':
        return this.sent.headers.get('x-request-id') ?? UNKNOWN.id;
      case 'version':
        return { unknown: '$server_protocol' };
      case 'user':
        return { unknown: '$remote_user' };
    }
  }
}
