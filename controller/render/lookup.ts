import { USUAL_PATH } from '../model/path.ts';
import { choiceRules } from './choices.ts';
import { word } from './quote.ts';
import { longestFirst } from './sites.ts';
import type { TableFiles } from './table-files.ts';

/** They do what `forwardedPath` and `comparablePath` describe, and refuse a path that has no comparable form. */
const NORMALISE = [
  'http-request set-var(txn.odd) bool(1) unless plain',
  'acl odd var(txn.odd) -m found',
  "acl dots path -m reg -i '/([.]|%2e){1,2}(/|$)'",
  "http-request deny deny_status 400 if odd !{ path_beg / } || odd { path -m reg -i '%(?![0-9a-f]{2})|%00|#' }",
  'http-request set-path %[path,regsub(%2e,.,gi)] if odd dots',
  'http-request normalize-uri path-merge-slashes if odd dots',
  'http-request normalize-uri path-strip-dot if odd dots',
  'http-request normalize-uri path-strip-dotdot full if odd dots',
  String.raw`http-request replace-path ^//+(.*) '/\1' if odd`,
  String.raw`http-request set-var(txn.path) 'path,url_dec,regsub(;[^/]*,,g),regsub([/\x5c]+,/,g),regsub([\x01-\x20?\x7f],^,g)' if odd`,
  "http-request deny deny_status 400 if odd { var(txn.path) -m reg '/[.][.]?(/|$)' }",
  'http-request unset-var(txn.route) if odd',
];

const IPV6_HOST = String.raw`http-request set-var(txn.host) 'req.fhdr(host),regsub(:\d*$,),lower' if { req.fhdr(host) -i -m reg '^\[[0-9a-f:.]+\](:\d*)?$' }`;

/** A request that a route sends back starts the look-up here, without the results of the last one. */
export const REROUTE_RULES = ['x-reroute-point', 'unset-var(txn.route)', 'unset-var(txn.odd)'].map(
  (rule) => `http-request ${rule}`,
);

/** Turns a host name into its wildcard. */
export const TO_WILDCARD = String.raw`regsub(^[\w-]+[.],*.)`;

/**
 * The frontend's rules that leave a backend's name in `txn.route`. A key is the host, the path and "/?", so one
 * longest-prefix look-up serves whole segments and exact paths alike.
 */
export function lookupRules(files: TableFiles): string[] {
  const { table } = files;
  const byPrefix = `concat(,txn.path,/?),map_beg(${files.path('maps', table.routes)})`;
  const patterns = files.optionalPath('maps', table.patterns);
  const patternHosts = files.optionalPath('lists', table.patternHosts);
  const hostPatterns = files.optionalPath('maps', table.hostPatterns);
  const choices = files.optionalPath('maps', table.choices);
  const byPattern = (host: string) =>
    patterns
      ? [
          `http-request set-var(txn.route) var(${host}),concat(/,txn.path),map_reg(${patterns}) if !routed { var(${host}) -m str -f ${patternHosts} }`,
        ]
      : [];
  const tier = (host: string) => [
    `http-request set-var(txn.tier) ${word(host)} unless routed`,
    `http-request set-var(txn.route) var(txn.tier),${byPrefix} unless routed`,
    ...byPattern('txn.tier'),
  ];
  return [
    'acl routed var(txn.route) -m found',
    `acl plain var(txn.path) -m reg ${word(USUAL_PATH)}`,
    'http-request set-var(txn.path) path',
    `http-request set-var(txn.route) req.fhdr(host),field(1,:/?),rtrim(.),lower,set-var(txn.host),${byPrefix}`,
    // A usual path that a plain route of its own host matches is done here.
    `http-request allow if routed plain${choices ? ' !{ var(txn.route) -m beg ~ }' : ''}`,
    ...NORMALISE,
    `http-request set-var(txn.route) var(txn.host),${byPrefix} if odd`,
    ...byPattern('txn.host'),
    ...(files.has('wildcards') ? tier(`var(txn.host),${TO_WILDCARD}`) : []),
    ...(hostPatterns ? tier(`var(txn.host),map_reg(${hostPatterns},none:)`) : []),
    ...(table.suffixes.entries.size > 0
      ? tier(`var(txn.host),map_end(${files.path('maps', table.suffixes, '', longestFirst)})`)
      : []),
    ...(files.has('anyHost') ? [...tier('str(*)'), IPV6_HOST] : []),
    ...(choices
      ? choiceRules(table, { starts: choices, patterns: files.optionalPath('maps', table.choicePatterns) })
      : []),
  ];
}
