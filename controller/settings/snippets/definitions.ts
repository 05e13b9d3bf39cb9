/** The directives that define something: variables, zones, upstreams and servers. */
import { escapePattern } from '../../model/path.ts';
import { BadValue, NOWHERE, Unsupported, addressRange, expected, port } from '../values.ts';
import { type DirectiveRule, type DirectiveRules, Reading, harmless, onOneLine, plain } from './reader.ts';
import { type Block, type Regex, type Server, type Table, blocksIn, emptyBlock } from './snippet.ts';
import type { Directive } from './syntax.ts';

const MAX_ENTRIES = 5000;

/** A fault in one of these costs only what uses it. */
const definition = (least: number, most: number, read: DirectiveRule['read']): DirectiveRule => ({
  levels: ['http'],
  args: [least, most],
  block: true,
  harmless: true,
  read,
});

/** `*.example.com`, `.example.com` or `www.example.*`. */
function hostPattern(name: string): Regex {
  const source = escapePattern(name)
    .replace(/^\\\./, '(?:.*\\.)?')
    .replace(/^\\\*|\\\*$/, '.+');
  return { source: `^${source}$`, anyCase: true, names: [] };
}

function defineTable(
  variable: string,
  at: Reading,
  fill: (table: Table, entries: Directive[], inner: Reading) => void,
) {
  const inner = new Reading(at.reader, at.directive, at.level, emptyBlock(), true);
  const name = /^\$(\w+)$/.exec(variable)?.[1]?.toLowerCase() ?? expected('a variable', variable);
  const entries = at.directive.block ?? [];
  if (entries.length > MAX_ENTRIES) throw new BadValue(`it has more than ${MAX_ENTRIES} entries`);
  const odd = entries.find(({ name: key, args, block }) => block ?? (key === 'include' || args.length > 1));
  if (odd) throw new BadValue(`line ${odd.line} is not a key and a value`);
  const table: Table = { subject: undefined, entries: [], otherwise: [], volatile: false, reads: [] };
  fill(table, entries, inner);
  table.reads = inner.block.reads.map((read) => read.name);
  at.reader.snippet.tables.set(name, table);
}

const map = definition(2, 2, ([subject = '', variable = ''], outer) =>
  defineTable(variable, outer, (table, entries, at) => {
    table.subject = at.phrase(onOneLine(subject));
    const wildcards: { name: string; entry: Table['entries'][number] }[] = [];
    const patterns: Table['entries'] = [];
    let hostnames = false;
    for (const { name, args } of entries) {
      const value = at.phrase(onOneLine(args[0] ?? ''), name.startsWith('~'));
      if (args.length === 0 && name === 'hostnames') hostnames = true;
      else if (args.length === 0 && name === 'volatile') table.volatile = true;
      else if (args.length === 0) expected('a key and a value', name);
      else if (name === 'default') table.otherwise = value;
      else if (name.startsWith('~'))
        patterns.push({ key: at.regex(name.replace(/^~\*?/, ''), name[1] === '*'), value });
      else if (hostnames && /^\*?\.|\.\*$/.test(name))
        wildcards.push({ name, entry: { key: hostPattern(onOneLine(name)), value } });
      else table.entries.push({ key: { text: onOneLine(name.replace(/^\\/, '')) }, value });
    }
    wildcards.sort(
      (a, b) => Number(a.name.endsWith('*')) - Number(b.name.endsWith('*')) || b.name.length - a.name.length,
    );
    table.entries.push(...wildcards.map(({ entry }) => entry), ...patterns);
  }),
);

const geo = definition(1, 2, (args, outer) =>
  defineTable(args.at(-1) ?? '', outer, (table, entries, at) => {
    if (args.length === 2) table.subject = at.phrase(args[0] ?? '');
    const ranges = entries.flatMap(({ name, args: [text] }) => {
      const value = [onOneLine(text ?? expected('a range and a value', name))];
      if (name === 'default') table.otherwise = value;
      return name === 'default' ? [] : { range: addressRange.parse(name, NOWHERE), value };
    });
    const bits = ({ range }: { range: string }) => Number(range.split('/')[1] ?? 128);
    // The longest prefix wins, and neighbours with one value become one test.
    for (const { range, value } of ranges.reverse().sort((a, b) => bits(b) - bits(a))) {
      const last = table.entries.at(-1);
      if (last && 'ranges' in last.key && last.value[0] === value[0]) last.key.ranges.push(range);
      else table.entries.push({ key: { ranges: [range] }, value });
    }
  }),
);

const splitClients = definition(2, 2, ([subject = '', variable = ''], outer) =>
  defineTable(variable, outer, (table, entries, at) => {
    table.subject = at.phrase(onOneLine(subject));
    let [hundredths, below] = [0, 0];
    for (const { name, args } of entries) {
      const value = [onOneLine(args[0] ?? expected('a share and a value', name))];
      if (name === '*') return void (table.otherwise = value);
      if (!/^\d{1,3}(\.\d\d?)?%$/.test(name)) expected('a share such as 0.5%', name);
      const share = Math.round(parseFloat(name) * 100);
      if ((hundredths += share) > 10_000) throw new BadValue('its shares add up to more than 100%');
      // nginx rounds each share down, and a client must stay in its group.
      below += Math.floor((share * 0xff_ff_ff_ff) / 10_000);
      table.entries.push({ key: { below }, value });
    }
  }),
);

function onlyAnswers(body: Block): boolean {
  return blocksIn(body).every(
    ({ pass, script, lists, options }) =>
      !pass &&
      !lists.errorPages &&
      !lists.limits &&
      !options.authRequest &&
      script.every((each) => each.do !== 'rewrite' || each.flag === 'redirect' || each.flag === 'permanent'),
  );
}

const server = definition(0, 0, (_, at) => {
  const directives = at.directive.block ?? [];
  const argsOf = (wanted: string) => directives.flatMap(({ name, args }) => (name === wanted ? [args] : []));
  const listens = argsOf('listen');
  const ports = (listens.length > 0 ? listens : [['80']]).map(([address = '', ...options]): Server['ports'][number] => {
    const [, number = ''] =
      /^(?:\[::\]:|\*:|0\.0\.0\.0:)?(\d+)$/.exec(address) ?? expected('a port on every address', address);
    if (options.includes('ssl') && number !== '443') throw new BadValue('TLS is served on the HTTPS port only');
    return { port: port.parse(number, NOWHERE), proxyProtocol: options.includes('proxy_protocol') };
  });
  const names = argsOf('server_name').flatMap((list) => list.filter((name) => name !== '_' && name !== ''));
  const rest = directives.filter(({ name }) => name !== 'listen' && name !== 'server_name');
  const body = at.inner('server', rest);
  if (!onlyAnswers(body)) throw new Unsupported('only a server that redirects or answers by itself is translated');
  at.reader.snippet.servers.push({
    ports,
    names: names.map((name) => (name.startsWith('~') ? at.regex(name.slice(1), true) : hostPattern(onOneLine(name)))),
    body,
    place: at.place,
  });
});

const upstream = definition(1, 1, ([name = ''], at) => {
  const [only, ...more] = (at.directive.block ?? []).filter((each) => !/^(keepalive\w*|zone)$/.test(each.name));
  if (only?.name !== 'server' || more.length > 0) throw new BadValue('only an upstream of one server is translated');
  at.reader.snippet.upstreams.set(name, only.args[0] ?? '');
});

const zone = harmless(
  plain(['http'], 2, 3, ([key = '', ...options], at) => {
    const text = options.join(' ');
    const [, name = ''] = /\bzone=([\w-]+)/.exec(text) ?? expected('a zone', text);
    const [, amount, unit] = /\brate=([1-9]\d{0,6})r\/([sm])/.exec(text) ?? [];
    if (!amount && at.directive.name === 'limit_req_zone') expected('a rate such as 10r/s', text);
    at.reader.snippet.zones.set(name, {
      rate: amount ? Number(amount) / (unit === 'm' ? 60 : 1) : undefined,
      key: /^\$(binary_)?remote_addr$/.test(key) ? undefined : at.phrase(onOneLine(key)),
    });
  }),
);

/** It makes `$invalid_referer` empty for a referer that fits, and 1 for any other. */
const validReferers = plain(['server', 'location'], 1, 200, (words, at) => {
  const { tables } = at.reader.snippet;
  if (tables.has('invalid_referer')) throw new BadValue('a snippet can have only one');
  const subject = [{ variable: 'http_referer' }];
  const entries = words.map((word): Table['entries'][number] => {
    if (word === 'none') return { key: { text: '' }, value: [] };
    if (word === 'server_names') return { key: { ownHost: true }, value: [] };
    if (word === 'blocked') return { key: at.regex('^(?!https?://)', true), value: [] };
    if (word.startsWith('~'))
      return { key: at.regex(`^https?://.*?(?:${word.slice(1).replace(/^\^/, '(?<=//)')})`, true), value: [] };
    const [, host = '', path = ''] = /^([^/]*)(.*)$/s.exec(onOneLine(word)) ?? [];
    const source = hostPattern(host).source.slice(1, -1).replace('.+', '[^/:]+').replace('(?:.*', '(?:[^/:]*');
    return { key: at.regex(`^https?://${source}(?::\\d+)?${path ? escapePattern(path) : '(?:/|$)'}`, true), value: [] };
  });
  tables.set('invalid_referer', { subject, entries, otherwise: ['1'], volatile: false, reads: [] });
});

export const DEFINITIONS: DirectiveRules = {
  valid_referers: validReferers,
  map,
  geo,
  split_clients: splitClients,
  server,
  upstream,
  limit_req_zone: zone,
  limit_conn_zone: zone,
};
