import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { ProxyKeyword } from '../../../config/keywords.ts';
import type { Scope } from '../../../config/scope.ts';
import { didYouMean } from '../../../config/suggest.ts';
import { parseInteger } from '../../../config/values.ts';
import { compileBinary, compileText } from '../../../expressions/compile.ts';
import { crc32, djb2, sdbm, wt6 } from '../../../protocols/hashes.ts';
import { flagRow, settingRow } from '../rows.ts';
import type { Balance, HashType } from '../settings.ts';
import { headerKey, parameterKey, sourceKey, uriKey } from './keys.ts';

type Algorithm = (argument: string | undefined, args: Args, scope: Scope) => Partial<Balance>;

const readUri: Algorithm = (_, args) => {
  const options = { length: Infinity, depth: Infinity, whole: false, pathOnly: false };
  while (!args.done) {
    const word = args.oneOf(['len', 'depth', 'whole', 'path-only']);
    if (word === 'len') options.length = args.integer(1);
    else if (word === 'depth') options.depth = args.integer(1);
    else options[word === 'whole' ? 'whole' : 'pathOnly'] = true;
  }
  return { needsHttp: true, key: ({ request }) => (request ? uriKey(request, options) : undefined) };
};

const readParameter: Algorithm = (_, args) => {
  const prefix = `${args.next('the name of a parameter')}=`;
  const needsBody = args.accept('check_post');
  if (needsBody && !args.done) args.integer();
  return {
    needsHttp: true,
    needsBody,
    key: ({ request, requestBody }) =>
      parameterKey(request?.query, prefix) ??
      (needsBody && request?.method === 'POST'
        ? parameterKey(requestBody?.bytes.toString('latin1'), prefix)
        : undefined),
  };
};

const readHeader: Algorithm = (argument, args) => {
  if (!argument) throw new ConfigError("'balance hdr' needs the name of a header, as in 'hdr(host)'");
  const name = argument.toLowerCase();
  const domainOnly = args.accept('use_domain_only');
  return { needsHttp: true, key: ({ request }) => (request ? headerKey(request, name, domainOnly) : undefined) };
};

const ALGORITHMS: Readonly<Record<string, Algorithm>> = {
  roundrobin: () => ({ method: 'roundrobin' }),
  'static-rr': () => ({ method: 'static-rr' }),
  leastconn: () => ({ method: 'leastconn' }),
  first: () => ({ method: 'first' }),
  sticky: () => ({ method: 'sticky' }),
  random: (draws = '2') => ({ method: 'random', draws: parseInteger(draws, 1, 1000) }),
  source: () => ({ key: sourceKey }),
  uri: readUri,
  url_param: readParameter,
  hdr: readHeader,
  hash(_, args, scope) {
    const evaluate = compileBinary(args.next('an expression'), scope);
    return { key: (stream) => evaluate(stream)?.toString('latin1') };
  },
  'log-hash'(_, args, scope) {
    const evaluate = compileBinary(`req.payload(0,0),${args.next('a list of converters')}`, scope);
    return { key: (stream) => evaluate(stream)?.toString('latin1') };
  },
  'rdp-cookie': (name = 'mstshash', _, scope) => ({ key: compileText(`req.rdp_cookie(${name})`, scope) }),
};

function parseBalance(args: Args, scope: Scope): Balance {
  const word = args.optional() ?? 'roundrobin';
  const [, name = word, argument] = /^(random|hdr|rdp-cookie)\((.*)\)$/.exec(word) ?? [];
  if (!Object.hasOwn(ALGORITHMS, name)) {
    throw new ConfigError(`'${word}' is not a balancing algorithm${didYouMean(name, Object.keys(ALGORITHMS))}`);
  }
  scope.phase = 'connect';
  const own = ALGORITHMS[name]!(argument, args, scope);
  if (own.method) args.ignoreRest();
  return { name, method: 'hash', key: null, draws: 0, needsHttp: false, needsBody: false, ...own };
}

const DIGESTS = { sdbm, djb2, wt6, crc32, none: null };

function parseHashType(args: Args): HashType {
  const consistent = args.oneOf(['map-based', 'consistent']) === 'consistent';
  if (args.done) return { consistent, digest: sdbm, avalanche: consistent };
  const digest = DIGESTS[args.oneOf(['sdbm', 'djb2', 'wt6', 'crc32', 'none'])];
  return { consistent, digest, avalanche: args.accept('avalanche') };
}

export const BALANCE_KEYWORDS: readonly ProxyKeyword[] = [
  settingRow('balance', '<algorithm> [<argument>…]', 'db', 'Chooses how servers are picked.', (args, scope) => ({
    balance: parseBalance(args, scope),
  })),
  settingRow(
    'hash-type',
    'map-based|consistent [sdbm|djb2|wt6|crc32|none [avalanche]]',
    'db',
    'Chooses how a key is hashed, and how the hash leads to a server.',
    (args) => ({ hashType: parseHashType(args) }),
  ),
  settingRow(
    'hash-balance-factor',
    '<percent>',
    'db',
    "Bounds a server's load to this share of the average.",
    (args) => {
      const hashBalanceFactor = args.integer();
      if (hashBalanceFactor > 0 && hashBalanceFactor <= 100) throw new ConfigError('the factor must be 0 or above 100');
      return { hashBalanceFactor };
    },
  ),
  settingRow(
    'hash-preserve-affinity',
    'always|maxconn|maxqueue',
    'db',
    'Says up to which limit a consistent hash stays with a busy server.',
    (args) => ({ hashAffinity: args.oneOf(['always', 'maxconn', 'maxqueue']) }),
  ),
  flagRow('option allbackups', 'allBackups', 'Balances over all backup servers, not only the first.'),
  flagRow('option prefer-last-server', 'prefersLastServer', "Keeps a client connection's requests on one server."),
  settingRow(
    'max-keep-alive-queue',
    '<number>',
    'db',
    "Lets this many requests wait for their client's last server when it is full (default 0; -1 for any number).",
    (args) => {
      const most = args.integer(-1);
      return { maxKeepAliveQueue: most < 0 ? Infinity : most };
    },
  ),
];
