import { intern } from '../io/intern.ts';
import { Args } from './args.ts';
import { ConfigError } from './diagnostics.ts';
import type { Keyword, KeywordTable, ProxyKeyword } from './keywords.ts';
import { createProxy, type ProxyConfig, type ProxyKind } from './proxy.ts';
import { refuseRemoved } from './removed.ts';
import type { Scope } from './scope.ts';
import type { SectionSource } from './source.ts';
import { didYouMean } from './suggest.ts';
import { parseName } from './values.ts';
import { splitWords } from './words.ts';

const CR_ALONE = 'the lines of this file end in CR alone; save it with LF or CRLF';

/** The words after the section keyword. */
export function headerOf(source: SectionSource): Args {
  const newline = source.text.indexOf('\n');
  const line = newline < 0 ? source.text : source.text.slice(0, newline);
  if (/\r[^\r]/.test(line)) throw new ConfigError(CR_ALONE);
  return new Args(splitWords(line), 1);
}

/** Compiles every line below the header, reporting each one that is wrong. */
export function compileLines<Target, Row extends Keyword<Target>>(
  source: SectionSource,
  table: KeywordTable<Row>,
  target: Target,
  scope: Scope,
  applies: (keyword: Row) => boolean = () => true,
): void {
  const lines = source.text.split('\n');
  for (let offset = 1; offset < lines.length; offset++) {
    if (lines[offset] === '') continue;
    scope.moveTo(source, offset);
    scope.attempt(() => {
      const args = new Args(splitWords(lines[offset]!));
      if (args.done || args.peek() === '') return;
      refuseFalseSpace(args.peek()!);
      args.environment = scope.environment;
      args.tolerant = scope;
      args.negated = args.accept('no') || args.accept('default');
      const keyword = findKeyword(table, args, source.kind, scope);
      if (args.negated && !keyword.negatable) throw new ConfigError(`'${keyword.name}' cannot be negated`);
      if (!applies(keyword)) return;
      keyword.parse(target, args, scope);
      args.end();
    });
  }
  scope.moveTo(source, 0);
}

/** Text pasted from a web page has no-break spaces, which look like any other in a message. */
function refuseFalseSpace(keyword: string): void {
  if (keyword.includes('\xa0')) throw new ConfigError('this line has a no-break space; replace it with a plain one');
}

function findKeyword<Row extends Keyword<never>>(
  table: KeywordTable<Row>,
  args: Args,
  kind: string,
  scope: Scope,
): Row {
  const keyword = table.find(args);
  if (keyword) return keyword;
  refuseRemoved(args);
  const word = args.peek() ?? '';
  const meantSection = didYouMean(word, table.names()) === '' && didYouMean(word, scope.language.sectionKinds);
  if (meantSection) throw new ConfigError(`unknown keyword '${word}' in '${kind}' section${meantSection}`);
  return table.take(args, `in '${kind}' section`);
}

/** Lines above the first section, or a section of a kind that is not implemented. */
export function refuseSection(source: SectionSource, scope: Scope): void {
  if (source.kind !== '') return scope.alert(`'${source.kind}' sections are not supported`);
  for (const [offset, line] of source.text.split('\n').entries()) {
    scope.moveTo(source, offset);
    scope.attempt(() => {
      // After a first comment, all of such a file would pass for that comment.
      const hidden = line.match(/(?<=\r)[a-z-]+/g) ?? [];
      if (hidden.some((first) => scope.language.sectionKinds.has(first))) throw new ConfigError(CR_ALONE);
      const [word] = splitWords(line);
      refuseFalseSpace(word ?? '');
      if (word)
        throw new ConfigError(`'${word}' is outside any section${didYouMean(word, scope.language.sectionKinds)}`);
    });
  }
}

export interface ProxyHeader {
  name: string;
  /** The defaults section named after `from`. */
  from: string | null;
}

export function parseProxyHeader(source: SectionSource): ProxyHeader {
  const args = headerOf(source);
  const unnamed = source.kind === 'defaults' && (args.done || (args.peek() === 'from' && args.words.length === 3));
  const name = unnamed ? '' : intern(parseName(args.next('a name')));
  const from = args.accept('from') ? args.next('the name of a defaults section') : null;
  args.end();
  return { name, from };
}

export function compileProxy(
  source: SectionSource,
  name: string,
  defaults: ProxyConfig | null,
  scope: Scope,
): ProxyConfig {
  const proxy = createProxy(scope.language, source.kind as ProxyKind, name, scope.place, defaults);
  scope.proxy = proxy;
  compileLines(source, scope.language.proxy, proxy, scope, (keyword) => fitsSection(keyword, proxy, scope));
  const finish = proxy.kind === 'defaults' ? 'finishDefaults' : 'finishProxy';
  for (const module of scope.language.modules) if (module[finish]) scope.attempt(() => module[finish]!(proxy, scope));
  // A list that has grown keeps room for more, which adds up over thousands of backends.
  proxy.servers = proxy.servers.slice();
  return proxy;
}

function fitsSection({ name, where }: ProxyKeyword, proxy: ProxyConfig, scope: Scope): boolean {
  if (proxy.kind === 'listen' || where.includes(proxy.kind[0]!)) return true;
  if (proxy.kind === 'defaults') throw new ConfigError(`'${name}' is not allowed in a 'defaults' section`);
  const other = proxy.kind === 'frontend' ? 'backend' : 'frontend';
  scope.warn(`'${name}' is ignored in ${proxy.kind} '${proxy.name}': it belongs in a ${other} or listen section`);
  return false;
}
