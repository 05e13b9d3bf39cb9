import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import { type Keyword, KeywordTable, parseOptions, type SectionType } from '../../../config/keywords.ts';
import type { Scope } from '../../../config/scope.ts';
import { parseName } from '../../../config/values.ts';
import { generateKey, issue } from '../../../protocols/x509/issue.ts';
import type { AcmeOrder, KeyPair } from '../key-pair.ts';
import { ACME_SECTION } from './acme-section.ts';
import { underBase } from './files.ts';
import { loadPair } from './load-pair.ts';

const FIELDS = {
  crt: 'Names the PEM file with the certificate and its chain.',
  key: 'Names the file with the private key.',
  ocsp: 'Names an OCSP response in DER form, to be stapled.',
  issuer: "Names the issuer's certificate, by which an OCSP response is identified.",
  alias: 'Gives the name to refer to it by.',
  acme: 'Names the `acme` section that issues and renews it.',
  domains: 'Lists the names that ACME asks for, separated by commas.',
};

/** The options of a `load` line, which crt-lists and `ssl-f-use` take too. */
export type LoadOptions = Partial<Record<keyof typeof FIELDS, string>>;

export const LOAD_OPTIONS = new KeywordTable(
  Object.entries(FIELDS).map(([name, doc]): Keyword<LoadOptions> => ({
    name,
    args: '<value>',
    doc,
    parse: (options, args) => void Object.assign(options, { [name]: args.next('a value') }),
  })),
);

interface Bases {
  crtBase: string;
  keyBase: string;
}

export interface CrtStore extends Bases {
  name: string;
  /** By the name that `crt` refers to them with. */
  pairs: Map<string, KeyPair>;
}

function readOrder(scope: Scope, { acme, domains }: LoadOptions, crt: string, key?: string): AcmeOrder | undefined {
  if (acme === undefined && domains === undefined) return undefined;
  if (acme === undefined || domains === undefined) throw new ConfigError("'acme' and 'domains' need each other");
  const section = scope.section(ACME_SECTION, acme);
  if (!section) throw new ConfigError(`no acme section is named '${acme}'`);
  const names = [...new Set(domains.toLowerCase().split(','))];
  const bad = names.find((name) => !/^(\*\.)?[a-z\d-]{1,63}(\.[a-z\d-]{1,63})*$/.test(name));
  if (bad !== undefined) throw new ConfigError(`'${bad}' in 'domains' is not a host name`);
  if (section.challenge === 'http-01' && names.some((name) => name.startsWith('*'))) {
    throw new ConfigError(`a wildcard domain needs 'challenge dns-01' in acme section '${acme}'`);
  }
  return {
    section: acme,
    domains: names,
    certificatePath: scope.resolvePath(crt),
    keyPath: key && scope.resolvePath(key),
  };
}

/** Stands in until the first certificate is issued. It has expired, which also makes it due for renewal. */
function placeholder(name: string, acme: AcmeOrder): KeyPair {
  const key = generateKey({ type: 'ECDSA', curve: 'P-256', bits: 0 });
  const leaf = issue({ names: [...acme.domains], key, notBefore: 0, notAfter: 0 });
  const pem = key.export({ type: 'pkcs8', format: 'pem' }).toString();
  return { name, leaf, chain: [], key: pem, dhParameters: undefined, issuer: undefined, ocsp: undefined, acme };
}

export function loadWithOptions(scope: Scope, options: LoadOptions, bases: Bases, name?: string): KeyPair {
  if (options.crt === undefined) throw new ConfigError("a 'crt' file must be named");
  const under = (base: string, file: string | undefined): string | undefined => file && underBase(base, file);
  const crt = underBase(bases.crtBase, options.crt);
  const key = under(bases.keyBase, options.key);
  const acme = readOrder(scope, options, crt, key);
  if (acme && scope.inspect(crt).kind === 'missing') return placeholder(name ?? crt, acme);
  const files = { crt, key, ocsp: under(bases.crtBase, options.ocsp), issuer: under(bases.crtBase, options.issuer) };
  const pair = loadPair(scope, files, name);
  return acme ? { ...pair, acme } : pair;
}

function load(store: CrtStore, args: Args, scope: Scope): void {
  const options: LoadOptions = {};
  parseOptions(LOAD_OPTIONS, options, args, scope, "on a 'load' line");
  const { alias, crt = '' } = options;
  const name = alias || store.name ? `@${store.name}/${alias ?? crt}` : underBase(store.crtBase, crt);
  if (store.pairs.has(name)) throw new ConfigError(`'${name}' is already loaded`);
  store.pairs.set(name, loadWithOptions(scope, options, store, name));
}

export const CRT_STORE: SectionType<CrtStore> = {
  name: 'crt-store',
  args: '[<name>]',
  doc: 'Loads certificates whose parts lie in several files, for use as `crt @<name>/<alias>`.',
  open(args, scope) {
    const { crtBase, keyBase } = scope.global.tls;
    return { name: args.done ? '' : parseName(args.next('a name')), crtBase, keyBase, pairs: new Map() };
  },
  nameOf: (store) => store.name,
  keywords: [
    {
      name: 'crt-base',
      args: '<folder>',
      doc: 'Sets the folder for the certificates below.',
      parse: (store, args) => void (store.crtBase = args.next('a folder')),
    },
    {
      name: 'key-base',
      args: '<folder>',
      doc: 'Sets the folder for the keys below.',
      parse: (store, args) => void (store.keyBase = args.next('a folder')),
    },
    {
      name: 'load',
      args: 'crt <file> [key <file>] [ocsp <file>] [issuer <file>] [alias <name>] [acme <section> domains <name>[,…]]',
      doc: 'Loads one certificate.',
      parse: load,
    },
  ],
};
