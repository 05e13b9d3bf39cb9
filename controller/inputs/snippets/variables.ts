/** Turns nginx's variables and groups into the model's values. */
import type { EditAction, RequestAction } from '../../model/actions.ts';
import { type Condition, all, any, equals, not, present } from '../../model/conditions.ts';
import { digest } from '../../model/names.ts';
import { type Text, type Value, connection, header, request, through, variable } from '../../model/values.ts';
import type { Phrase, Regex, Table } from '../../settings/snippets/snippet.ts';
import { findVariable, variableSegment } from '../../settings/text.ts';
import { textOf } from '../actions/text.ts';
import { decodedPath, replace } from './escaping.ts';
import { groupOf, regexTest } from './patterns.ts';
import type { Program } from './program.ts';

/** The variables whose names begin with this keep their values when a request is routed again. */
export const LASTING = 'lasting_';

/** The host of the URL that the request is passed to. */
export const PROXY_HOST = 'proxy_host';

export const CACHE_STATUS = 'cache_status';

const OWN_TO_SNIPPETS =
  /^(status|hostname|http2|request_time|upstream_(response|header)_time|location_path|auth_cookie|authheader\d+|proxy_alternative_upstream_name|upstream_(status|addr|cache_status)|(sent_http|upstream_http|upstream_cookie)_\w+)$/;

const SECONDS = through({ read: 'elapsed' }, replace('^', '000'), replace('^0*(\\d+)(\\d{3})$', '\\1.\\2'));

export function isBuiltIn(name: string): boolean {
  return OWN_TO_SNIPPETS.test(name) || findVariable(name) !== undefined;
}

export const set = (name: string, value: Text, when?: Condition): EditAction => ({
  do: 'set-variable',
  name,
  value,
  when,
});
export const isSet = (name: string): Condition => equals(variable(name), '1');
export const hasText = (value: Value): Condition => all(present(value), not(equals(value, '')));

/** What `$upstream_*` and `$sent_*` can read depends on when they are read. */
export type Stage = 'request' | 'answer' | 'response';

/** Where a text is being read. Whatever must be worked out first is added to `before`. */
export interface Use {
  stage: Stage;
  before: { push(...actions: EditAction[]): unknown };
  /** The values of `$1` to `$9`, where they come from the directive's own pattern. */
  group?: (number: number) => Value;
  /** For a header or a URL that is not nginx's to shape: `$uri` as it was sent. */
  rawPath?: boolean;
}

export class Variables {
  /** By variable: what gives it its first value, ahead of every snippet. */
  private readonly first = new Map<string, RequestAction[]>();
  /** What notes a server's headers before any is changed. */
  private readonly noted = new Map<string, EditAction>();

  constructor(private readonly program: Program) {}

  get prologue(): RequestAction[] {
    return [...this.first.values()].flat();
  }

  get serverHeaders(): EditAction[] {
    return [...this.noted.values()];
  }

  /** Each namespace has its own, so that one cannot prepare what another's snippet reads after a `rewrite`. */
  lasting(name: string): string {
    return `${LASTING}${digest(this.program.constants.namespace, 8)}_${/^\w{1,40}$/.test(name) ? name : digest(name)}`;
  }

  /** The model's name for a variable that a snippet sets. */
  named(name: string): string {
    return name === 'args' ? this.args() : this.lasting(`v_${name}`);
  }

  /** The decoded path, as rewrites leave it. */
  uri(): string {
    return this.started('uri', [decodedPath(request('path'))]);
  }

  args(): string {
    return this.started('args', [request('query')]);
  }

  /** The target that the client asked for, even after it has been routed again. */
  originalTarget(): Value {
    const name = this.lasting('target');
    return variable(this.started(name, [request('target')], true));
  }

  text(phrase: Phrase, use: Use): Text {
    return phrase.flatMap((piece): Text => {
      if (typeof piece === 'string') return [piece];
      if (typeof piece === 'number') return [use.group?.(piece) ?? variable(this.lasting(`group${piece}`))];
      return this.read(piece.variable, use);
    });
  }

  /** The same as one value. */
  value(phrase: Phrase, use: Use): Value {
    const text = this.text(phrase, use);
    const [only] = text;
    return text.length === 1 && typeof only === 'object' ? only : variable(this.temporary(text, use));
  }

  /** It is named after its content, so that blocks that say the same get the same actions. */
  temporary(text: Text, { before }: Use): string {
    const name = `text_${digest(JSON.stringify(text), 10)}`;
    before.push(set(name, text));
    return name;
  }

  /** Notes the groups of a pattern that has matched, as far as anything reads them. */
  captures(regex: Regex, subject: Value): EditAction[] {
    const named = regex.names.flatMap((name, index) =>
      name ? set(this.named(name), [groupOf(regex, subject, index + 1)]) : [],
    );
    const numbered = [...this.program.groups].map((number) =>
      set(this.lasting(`group${number}`), number > regex.names.length ? [] : [groupOf(regex, subject, number)]),
    );
    return [...numbered, ...named];
  }

  /** As in nginx, an `if` or `rewrite` that does not match empties `$1` to `$9`. */
  noCaptures(): EditAction[] {
    return [...this.program.groups].map((number) => set(this.lasting(`group${number}`), []));
  }

  private started(name: string, value: Text, lasts = false): string {
    if (!this.first.has(name))
      this.first.set(name, [set(name, value, lasts ? not(present(variable(name))) : undefined)]);
    return name;
  }

  private read(name: string, use: Use): Text {
    const table = this.program.tables.get(name);
    if (table) use.before.push(this.lookUp(name, table, use));
    if (!table && (name === 'args' || !this.program.assigns.has(name)))
      return isBuiltIn(name) ? this.builtIn(name, use) : [];
    // The template's own variables have their usual values until a snippet sets them.
    if (!table && isBuiltIn(name))
      this.started(this.named(name), this.builtIn(name, { stage: 'request', before: [] }), true);
    return [variable(this.named(name))];
  }

  /** A table is looked at when its variable is first read. */
  private lookUp(name: string, table: Table, { stage }: Use): EditAction {
    const actions: EditAction[] = [];
    const use = { stage, before: actions };
    const subject = table.subject && variable(this.temporary(this.text(table.subject, use), use));
    const found = `found_${digest(name, 10)}`;
    actions.push(set(found, []));
    const give = (value: Phrase, when: Condition | undefined, regex?: Regex): void => {
      const own = regex && subject;
      const inner: EditAction[] = own ? this.captures(regex, own) : [];
      const group = own && ((number: number) => groupOf(regex, own, number));
      const text = this.text(value, { stage, before: inner, group });
      inner.push(set(this.named(name), text), set(found, ['1']));
      actions.push({ do: 'block', actions: inner, when: all(not(isSet(found)), when) });
    };
    const byValue = new Map<string, { value: Phrase; texts: string[] }>();
    for (const { key, value } of table.entries) {
      if (!('text' in key)) continue;
      const same = byValue.get(JSON.stringify(value)) ?? { value, texts: [] };
      same.texts.push(key.text);
      byValue.set(JSON.stringify(value), same);
    }
    for (const { value, texts } of subject ? byValue.values() : []) {
      give(value, subject && { test: 'equals', value: subject, texts, anyCase: true });
    }
    for (const { key, value } of table.entries) {
      if ('ranges' in key) give(value, { test: 'address', ranges: key.ranges, value: subject });
      else if ('below' in key && subject)
        give(value, { test: 'between', value: through(subject, { apply: 'spread' }), min: 0, max: key.below - 1 });
      else if ('ownHost' in key && subject) {
        const host = through(subject, replace('^https?://([^/:]+).*|.*', '\\1'));
        give(value, { test: 'same', value: host, variable: this.temporary([request('host')], use) });
      } else if ('source' in key && subject) give(value, all(hasText(subject), regexTest(key, subject)), key);
    }
    give(table.otherwise, undefined);
    return { do: 'block', actions, when: table.volatile ? undefined : not(present(variable(this.named(name)))) };
  }

  private builtIn(name: string, use: Use): Text {
    const { constants, likeNginx, route, writtenPath } = this.program;
    const [, family, rest = ''] = /^(arg|sent_http|upstream_http|upstream_cookie|authheader)_?(\w+)$/.exec(name) ?? [];
    const answered = (each: string): Value => ({ read: 'answer-header', name: each });
    if (family === 'arg' && name !== 'args') return [field(variable(this.args()), '&', rest)];
    if (family === 'sent_http')
      return use.stage === 'response' ? [{ read: 'response-header', name: dashed(rest) }] : [];
    if (family === 'upstream_http') return this.serverHeader(dashed(rest), use);
    if (family === 'upstream_cookie')
      return this.serverHeader('set-cookie', use).map((value) => field(value, ';', rest));
    if (family === 'authheader') return route.settings.authResponseHeaders?.slice(+rest, +rest + 1).map(answered) ?? [];
    switch (name) {
      case 'uri':
      case 'document_uri':
        return [use.rawPath ? request('path', 'routed') : variable(this.uri())];
      case 'args':
      case 'query_string':
        return [variable(this.args())];
      case 'is_args':
        return [through(variable(this.args()), replace('.+', '?'))];
      case 'request_uri':
        return [this.originalTarget()];
      case 'escaped_request_uri':
        return [through(this.originalTarget(), { apply: 'url-encode' })];
      case 'proxy_add_x_forwarded_for':
        if (!likeNginx) return [header('x-forwarded-for', 'routed')];
        return [through(header('x-forwarded-for', 'sent'), replace('.+', '\\0, ')), connection('address')];
      case 'proxy_host':
        return [variable(this.started(PROXY_HOST, textOf([variableSegment(name)], constants)))];
      case 'server_name':
        return [this.program.serverName ?? request('host')];
      case 'hostname':
        return [{ read: 'proxy-name' }];
      case 'http2':
        return [through(request('version', 'routed'), replace('^1.*', ''), replace('^2.*', 'h2'))];
      case 'request_time':
        return [SECONDS];
      case 'upstream_response_time':
      case 'upstream_header_time':
        return this.note('upstream_time', SECONDS, use);
      case 'location_path':
        return [writtenPath];
      case 'auth_cookie':
        return [answered('set-cookie')];
      case 'status':
        return use.stage === 'response'
          ? [{ read: 'response-status' }]
          : [through(variable(this.started(this.lasting('status'), [], true)), replace('^$', '000'))];
      case 'upstream_status':
        if (use.stage === 'answer') return [{ read: 'answer-status' }];
        return this.note('upstream_status', { read: 'response-status' }, use);
      case 'upstream_addr':
        return this.note('upstream_addr', { read: 'server' }, use);
      case 'upstream_cache_status':
        return [variable(CACHE_STATUS)];
      case 'proxy_alternative_upstream_name':
        return [];
      default:
        return textOf([variableSegment(name)], constants, name.startsWith('http_') ? 'sent' : 'routed');
    }
  }

  private serverHeader(name: string, use: Use): Value[] {
    if (use.stage === 'answer') return [{ read: 'answer-header', name }];
    return this.note(`upstream_${name.replaceAll('-', '_')}`, { read: 'response-header', name }, use);
  }

  private note(name: string, value: Value, { stage }: Use): Value[] {
    if (stage !== 'response') return [];
    this.noted.set(name, { do: 'keep', name, value });
    return [variable(name)];
  }
}

const dashed = (name: string) => name.replaceAll('_', '-');

/** The value of `name=` in a list, whatever the case of the name. */
function field(list: Value, separator: string, name: string): Value {
  return through(list, {
    apply: 'replace',
    pattern: `^(?:(?:.*?${separator})??${name}=([^${separator}]*))?.*`,
    by: '\\1',
    anyCase: true,
  });
}

/** Whether a text comes out as anything at all. Undefined where it always does. */
export function notEmpty(text: Text): Condition | undefined {
  if (text.some((piece) => typeof piece === 'string' && piece !== '')) return undefined;
  return any(...text.map((piece) => typeof piece === 'object' && hasText(piece)));
}
