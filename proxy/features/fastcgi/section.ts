import { ConfigError } from '../../config/diagnostics.ts';
import type { Keyword, SectionType } from '../../config/keywords.ts';
import { parseName } from '../../config/values.ts';
import type { Condition } from '../../core/rule.ts';
import { defineAcl } from '../../expressions/acl.ts';
import { compileCondition, compileFormat } from '../../expressions/compile.ts';
import type { Regex } from '../../expressions/regex/match.ts';
import { compileRegex } from '../../expressions/regex/regex.ts';
import type { Acl, Format } from '../../expressions/sample.ts';
import { MAX_REQUEST_ID } from '../../protocols/fastcgi/records.ts';
import type { Target } from '../logs/settings.ts';
import { parseTargets, TARGET_ARGS } from '../logs/target.ts';

export interface AppConfig {
  readonly name: string;
  docroot: string;
  index: string;
  pathInfo: Regex | null;
  readonly acls: Map<string, Acl>;
  readonly params: { name: string; value: Format; condition: Condition | null }[];
  readonly passedHeaders: { name: string; condition: Condition | null }[];
  readonly stderrTargets: Target[];
  keepsConnections: boolean;
  getsValues: boolean;
  multiplexes: boolean;
  maxRequests: number;
  /** `option x-exact-params` */
  exactParams: boolean;
}

const CONDITION = '[if|unless <condition>]';

function option(
  name: string,
  field: 'keepsConnections' | 'getsValues' | 'multiplexes' | 'exactParams',
  doc: string,
): Keyword<AppConfig> {
  return { name: `option ${name}`, args: '', doc, negatable: true, parse: (app, args) => (app[field] = !args.negated) };
}

const KEYWORDS: readonly Keyword<AppConfig>[] = [
  {
    name: 'acl',
    args: '<name> <criterion> [<flags>] [<operator>] [<value>…]',
    doc: "Names a test for this application's conditions.",
    parse(app, args, scope) {
      scope.phase = 'httpRequest';
      defineAcl(app.acls, args, scope);
    },
  },
  {
    name: 'docroot',
    args: '<path>',
    doc: "The folder of the scripts, on the application's machine. It is required.",
    parse: (app, args) => void (app.docroot = args.next('a path')),
  },
  {
    name: 'index',
    args: '<script>',
    doc: 'The script for a path that ends with a slash.',
    parse: (app, args) => void (app.index = args.next('the name of a script')),
  },
  {
    name: 'path-info',
    args: '<regex>',
    doc: 'Splits the decoded path: the first group is `SCRIPT_NAME`, and the second `PATH_INFO`.',
    parse: (app, args) => void (app.pathInfo = compileRegex(args.next('a regular expression'))),
  },
  {
    name: 'log-stderr',
    args: `global | ${TARGET_ARGS}`,
    doc: 'Logs what the application reports as errors, at level `err`.',
    parse: (app, args, scope) => void app.stderrTargets.push(...parseTargets(args, scope)),
  },
  {
    name: 'pass-header',
    args: `<name> ${CONDITION}`,
    doc: 'Passes a header that is otherwise held back, such as `Authorization`.',
    parse(app, args, scope) {
      scope.phase = 'httpRequest';
      const name = args.next('a header name').toLowerCase();
      app.passedHeaders.push({ name, condition: compileCondition(args, scope, app.acls) });
    },
  },
  {
    name: 'set-param',
    args: `<name> <format> ${CONDITION}`,
    doc: 'Adds a parameter, or replaces a default one. An empty value is left out.',
    parse(app, args, scope) {
      scope.phase = 'httpRequest';
      const name = args.next('the name of a parameter');
      const value = compileFormat(args.next('a value'), scope, app.exactParams ? 'text' : 'http');
      app.params.push({ name, value, condition: compileCondition(args, scope, app.acls) });
    },
  },
  option('keep-conn', 'keepsConnections', 'Keeps a connection open for the next request (the default).'),
  option('mpxs-conns', 'multiplexes', 'Sends several requests at once on one connection.'),
  option(
    'get-values',
    'getsValues',
    'Asks on each new connection whether it may carry several requests, and how many.',
  ),
  {
    name: 'option max-reqs',
    args: '<number>',
    doc: 'Limits the requests under way on one connection, with `option mpxs-conns` (default 1).',
    parse: (app, args) => void (app.maxRequests = Math.min(args.integer(1), MAX_REQUEST_ID)),
  },
  option(
    'x-exact-params',
    'exactParams',
    'Sends no default parameters, and those of `set-param` as they are written, even if empty, as nginx does.',
  ),
];

export const FCGI_APP: SectionType<AppConfig> = {
  name: 'fcgi-app',
  args: '<name>',
  doc: 'How to call a FastCGI application.',
  open: (args) => ({
    name: parseName(args.next('a name')),
    docroot: '',
    index: '',
    pathInfo: null,
    acls: new Map(),
    params: [],
    passedHeaders: [],
    stderrTargets: [],
    keepsConnections: true,
    getsValues: false,
    multiplexes: false,
    maxRequests: 1,
    exactParams: false,
  }),
  nameOf: ({ name }) => name,
  keywords: KEYWORDS,
  finish({ name, docroot, maxRequests, multiplexes, getsValues }, scope) {
    if (docroot === '') throw new ConfigError(`fcgi-app '${name}' needs a 'docroot'`);
    if (maxRequests > 1 && !multiplexes && !getsValues)
      scope.warn(`'option max-reqs' has no effect in fcgi-app '${name}' without 'option mpxs-conns'`);
  },
};
