import { BadValue, MAX_PATTERN_LENGTH, NotNeeded, type Origin, Unsupported, checkPattern, quoted } from '../values.ts';
import { type Block, type Lists, type Phrase, type Place, type Regex, type Snippet, emptyBlock } from './snippet.ts';
import { BadSyntax, type Directive, parseDirectives } from './syntax.ts';

/** The kinds of block that a directive can stand in. `auth` is the request to the auth service. */
export type Level = 'http' | 'server' | 'location' | 'server-if' | 'if' | 'limit_except' | 'auth' | 'auth-if';

export interface DirectiveRule {
  levels: readonly Level[];
  /** The fewest and the most arguments. */
  args: readonly [number, number];
  block?: boolean;
  /** Leaving it out lets nobody in. */
  harmless?: boolean;
  /** It throws `NotNeeded`, `Unsupported` or `BadValue` for a directive that it leaves out. */
  read(args: string[], at: Reading): void;
}

export type DirectiveRules = Record<string, DirectiveRule>;

export interface Remark {
  text: string;
  kind: 'note' | 'fault' | 'closes';
}

const MAX_DIRECTIVES = 1000;
const MAX_VARIABLES = 64;
const MAX_READS = 5000;
/** Compiling patterns holds up every other change, in the controller and in the proxy. */
const MAX_PATTERN_COST = 50_000;

/** Variables of nginx that describe a connection or a trace, and that nothing here gives a value. */
const FIGURES =
  /^(connection(_requests|_time)?|pid|pipe|nginx_version|request_length|(body_)?bytes_sent|tcpinfo_\w+|upstream_connect_time|ssl_(ciphers|curves?|session_reused|alpn_protocol|early_data)|(opentelemetry|opentracing|otel|datadog)_\w+)$/;

/** The pieces of a pattern that hide a bracket, and the brackets that open a group. */
const GROUP = /\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]\\])*\]|\(\?(?:P?<(\w+)>|'(\w+)')|\((?![?*])/gs;

export function withoutGroupNames(pattern: string): Pick<Regex, 'source' | 'names'> {
  const names: string[] = [];
  const source = pattern.replace(GROUP, (found, first?: string, second?: string) => {
    if (!found.startsWith('(')) return found;
    names.push((first ?? second ?? '').toLowerCase());
    return '(';
  });
  return { source, names };
}

export const onOneLine = (text: string): string =>
  text.replace(/\s+/g, (space) => (/[\t\r\n]/.test(space) ? ' ' : space));

/** What a directive's rule works with: the block that the directive is in, and the ways to read its arguments. */
export class Reading {
  constructor(
    readonly reader: SnippetReader,
    readonly directive: Directive,
    readonly level: Level,
    readonly block: Block,
    private readonly restricts: boolean,
  ) {}

  get place(): Place {
    return { origin: this.reader.snippet.origin, line: this.directive.line };
  }

  add<Name extends keyof Lists>(name: Name, ...items: Lists[Name]): void {
    const list: Lists[Name][number][] = (this.block.lists[name] ??= []);
    list.push(...items);
  }

  /** With `ownGroups`, its groups are those of the directive's own pattern. */
  phrase(text: string, ownGroups = false): Phrase {
    if (text.split('$').length > MAX_VARIABLES)
      throw new BadValue(`a text can have at most ${MAX_VARIABLES} variables`);
    return text.split(/(\$[1-9]|\$\{\w+\}|\$\w+)/).flatMap((piece, index): Phrase => {
      if (index % 2 === 0) return piece ? [piece] : [];
      const name = piece.replace(/[${}]/g, '').toLowerCase();
      if (/^[1-9]$/.test(name)) {
        if (!ownGroups) this.reader.snippet.groups.add(+name);
        return [+name];
      }
      if (++this.reader.reads > MAX_READS)
        throw new BadSyntax(this.directive.line, `a snippet can read at most ${MAX_READS} variables`);
      this.block.reads.push({ name, restricts: this.restricts && !this.onlyInforms(name), place: this.place });
      return [{ variable: name }];
    });
  }

  /** A header for the pod that lacks such a figure still replaces the client's, so it lets nobody in. */
  private onlyInforms(variable: string): boolean {
    return /_set_(header|input_headers)$|^fastcgi_param$/.test(this.directive.name) && FIGURES.test(variable);
  }

  /** The name of a variable that is given a value. */
  assigned(text: string): string {
    const name = /^\$([a-z_]\w*)$/i.exec(text)?.[1]?.toLowerCase();
    if (!name) throw new BadValue(`expected a variable, not ${quoted(text)}`);
    if (/^(uri|host|scheme|request_(uri|method)|remote_(addr|user))$/.test(name)) {
      throw new BadValue(`$${name} cannot be changed`);
    }
    this.reader.snippet.assigns.add(name);
    return name;
  }

  regex(text: string, anyCase: boolean): Regex {
    if (text.length > MAX_PATTERN_LENGTH)
      throw new BadValue(`a pattern can have at most ${MAX_PATTERN_LENGTH} characters`);
    const written = text.replace(/[\t\r\n]/g, (mark) => JSON.stringify(mark).slice(1, -1));
    const { source, names } = withoutGroupNames(written);
    for (const name of names) if (name) this.assigned(`$${name}`);
    if (names.findLastIndex(Boolean) >= 9) throw new BadValue('only the first nine groups can have names');
    if (this.reader.patternCost > MAX_PATTERN_COST)
      throw new BadValue('the earlier patterns are too many or too large');
    // One that is refused for its size was compiled too.
    this.reader.patternCost += 4000;
    this.reader.patternCost += Math.max(checkPattern(source), source.length) - 4000;
    // A lone brace would end the condition that it is written into.
    return { source: source === '' || source === '}' ? `(?:${source})` : source, anyCase, names };
  }

  /** Reads what is between the directive's braces. */
  inner(level: Level, directives = this.directive.block ?? []): Block {
    return this.reader.block(directives, level);
  }
}

/** Turns one snippet's text into typed values, with a remark for each directive that it leaves out. */
export class SnippetReader {
  readonly snippet: Snippet;
  readonly remarks: Remark[] = [];
  patternCost = 0;
  reads = 0;
  private count = 0;

  constructor(
    text: string,
    origin: Origin | undefined,
    private readonly ruleFor: (name: string) => DirectiveRule,
  ) {
    const defined = { tables: new Map(), zones: new Map(), upstreams: new Map(), caches: new Map(), servers: [] };
    this.snippet = { text, origin, body: emptyBlock(), assigns: new Set(), groups: new Set(), ...defined };
  }

  read(level: Level): Snippet {
    const { snippet } = this;
    try {
      snippet.body = this.block(parseDirectives(snippet.text), level);
    } catch (error) {
      if (!(error instanceof BadSyntax)) throw error;
      // An `http-snippet` holds for every route, so it closes them only if it looks as though it keeps someone out.
      const closes = level !== 'http' || /\b(deny|auth_\w+|ssl_verify_client|access_by_lua\w*)\s/.test(snippet.text);
      this.remarks.push({ text: `line ${error.line}: ${error.message}`, kind: closes ? 'closes' : 'fault' });
      if (closes) snippet.body.closedBy = { origin: snippet.origin, line: error.line };
    }
    return snippet;
  }

  block(directives: Directive[], level: Level): Block {
    const block = emptyBlock();
    for (const directive of directives) {
      if (++this.count > MAX_DIRECTIVES) {
        throw new BadSyntax(directive.line, `a snippet can have at most ${MAX_DIRECTIVES} directives`);
      }
      const rule = this.ruleFor(directive.name);
      const reading = new Reading(this, directive, level, block, !rule.harmless);
      try {
        checkShape(directive, rule, level);
        rule.read(directive.args, reading);
      } catch (error) {
        if (!(error instanceof BadValue || error instanceof Unsupported)) throw error;
        const closes = error instanceof Unsupported ? error.restricts : !rule.harmless;
        if (closes) block.closedBy ??= reading.place;
        const kind = closes ? 'closes' : error instanceof NotNeeded ? 'note' : 'fault';
        this.remarks.push({ text: `line ${directive.line}, ${quoted(directive.name)}: ${error.message}`, kind });
      }
    }
    return block;
  }
}

/** These shape a response, or the exchange with the client, and nginx ignores them for an auth request too. */
const NOT_FOR_AUTH =
  /^(send_timeout|client_body_timeout|proxy_(redirect|buffering)|add_header|expires|gzip\w*|default_type|charset)$/;

function whyMisplaced({ name, block }: Directive, rule: DirectiveRule, level: Level): Error {
  if (level !== 'auth' || !rule.levels.includes('location')) return new BadValue('it is not allowed here');
  if (NOT_FOR_AUTH.test(name) && !block) return new NotNeeded('no client gets the answer to an auth request');
  if (name.includes('_cache')) return new BadValue('use auth-cache-key and auth-cache-duration');
  return new BadValue('it is not translated for an auth request');
}

function checkShape(directive: Directive, rule: DirectiveRule, level: Level): void {
  const { args, block } = directive;
  const [least, most] = rule.args;
  if (!rule.levels.includes(level)) throw whyMisplaced(directive, rule, level);
  if (args.length < least || args.length > most) {
    // Such a directive may have swallowed one that restricts.
    const swallowed = args.length > most;
    const hint = swallowed ? 'too many arguments; is a semicolon missing?' : 'too few arguments';
    throw new Unsupported(`it has ${hint}`, swallowed || !rule.harmless);
  }
  if (rule.block !== undefined && rule.block !== Boolean(block)) {
    throw new Unsupported(block ? 'it takes no block' : 'it needs a block', true);
  }
}

export const SERVER_AND_BELOW: Level[] = ['http', 'server', 'location'];
export const ALSO_IN_IF: Level[] = [...SERVER_AND_BELOW, 'if'];
export const EVERYWHERE: Level[] = [...ALSO_IN_IF, 'server-if', 'limit_except', 'auth', 'auth-if'];

/** The rule of a directive without a block. */
export function plain(levels: Level[], least: number, most: number, read: DirectiveRule['read']): DirectiveRule {
  return { levels, args: [least, most], block: false, read };
}

export const harmless = (rule: DirectiveRule): DirectiveRule => ({ ...rule, harmless: true });

export function onOrOff(text = ''): boolean {
  if (!/^(on|off)$/i.test(text)) throw new BadValue(`expected on or off, not ${quoted(text)}`);
  return /^on$/i.test(text);
}
