import { compileRegex, substitute } from '../../proxy/index.ts';
import type { Condition } from '../model/conditions.ts';
import { USUAL_PATH } from '../model/path.ts';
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
  private routed: Snapshot;

  constructor(
    private readonly sent: Request,
    /** What the listener's look-up makes of it. */
    private readonly lookup: { host: string; forwardedPath: string; matchedPath: string },
  ) {
    this.target = lookup.forwardedPath + sent.query;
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
      case 'between':
        return ofValue(condition.value, (text) => +text >= condition.min && +text <= (condition.max ?? Infinity));
      case 'tls':
        return this.sent.scheme === 'https';
      case 'unusual-path':
        return search({ trusted: USUAL_PATH }, this.sent.path) === undefined;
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
      case 'answer-header':
        return UNKNOWN.answer;
      case 'geoip':
      case 'claim':
      case 'date':
      case 'time':
      case 'response-status':
      case 'response-header':
        return UNKNOWN.later;
    }
  }

  private fact(fact: RequestFact, { target, headers }: Snapshot): Known {
    switch (fact) {
      case 'host':
      case 'matchedPath':
        return this.lookup[fact];
      case 'scheme':
      case 'method':
        return this.sent[fact];
      case 'port':
        return headers.get('x-forwarded-port');
      case 'path':
        return pathOf(target);
      case 'query':
        return /\?(.*)/s.exec(target)?.[1];
      case 'target':
        return target;
      case 'id':
        return this.sent.headers.get('x-request-id') ?? UNKNOWN.id;
      case 'version':
        return { unknown: '$server_protocol' };
      case 'user':
        return { unknown: '$remote_user' };
    }
  }
}
