import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import { type Documented, KeywordTable, type SectionType } from '../../../config/keywords.ts';
import type { Scope } from '../../../config/scope.ts';
import { parseName } from '../../../config/values.ts';
import { type CertificateOrder, generateKey, issue, type KeySpec } from '../../../protocols/x509/issue.ts';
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
export interface LoadOptions extends Partial<Record<keyof typeof FIELDS, string>> {
  ocspUpdate?: boolean;
  jwt?: boolean;
  dummy?: boolean;
  dummyKey?: Partial<KeySpec>;
}

export interface LoadRow extends Documented {
  read(args: Args, current: LoadOptions): LoadOptions;
}

const row = (name: string, args: string, doc: string, read: LoadRow['read']): LoadRow => ({ name, args, doc, read });

const SHARED_ROWS = [
  ...Object.entries(FIELDS).map(([name, doc]) =>
    row(name, '<value>', doc, (args) => ({ [name]: args.next('a value') })),
  ),
  row('ocsp-update', 'on|off', 'Fetches its OCSP response, and keeps it fresh.', (args) => ({
    ocspUpdate: args.onOff(),
  })),
  row('jwt', 'on|off', 'Lets the JWT converters use it.', (args) => ({ jwt: args.onOff() })),
];

const DUMMY_ROWS = [
  row('generate-dummy', 'on|off', 'Makes a self-signed certificate in place of the file.', (args) => ({
    dummy: args.onOff(),
  })),
  row('keytype', 'RSA|ECDSA', 'Chooses the type of its key (default RSA).', (args, { dummyKey }) => ({
    dummyKey: { ...dummyKey, type: args.oneOf(['RSA', 'ECDSA']) },
  })),
  row('bits', '<number>', 'Sets the size of an RSA key (default 2048).', (args, { dummyKey }) => ({
    dummyKey: { ...dummyKey, bits: args.integer(2048, 8192) },
  })),
  row('curves', '<curve>', 'Sets the curve of an ECDSA key (default P-384).', (args, { dummyKey }) => ({
    dummyKey: { ...dummyKey, curve: args.oneOf(['P-256', 'P-384', 'P-521', 'prime256v1', 'secp384r1', 'secp521r1']) },
  })),
];

export const LIST_LOAD_OPTIONS = new KeywordTable(SHARED_ROWS);
export const LOAD_OPTIONS = new KeywordTable([...SHARED_ROWS, ...DUMMY_ROWS]);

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

function selfSigned(name: string, spec: KeySpec, order: Omit<CertificateOrder, 'key'>): KeyPair {
  const key = generateKey(spec);
  const pem = key.export({ type: 'pkcs8', format: 'pem' }).toString();
  const leaf = issue({ ...order, key });
  return { name, leaf, chain: [], key: pem, dhParameters: undefined, issuer: undefined, ocsp: undefined };
}

/** It has expired, so that nobody takes it for a real one, and so that ACME finds it due for renewal. */
const EXPIRED = { notBefore: 0, notAfter: 0 };

export function loadWithOptions(scope: Scope, options: LoadOptions, bases: Bases, name?: string): KeyPair {
  if (options.crt === undefined) throw new ConfigError("a 'crt' file must be named");
  const under = (base: string, file: string | undefined): string | undefined => file && underBase(base, file);
  const crt = underBase(bases.crtBase, options.crt);
  const key = under(bases.keyBase, options.key);
  const acme = readOrder(scope, options, crt, key);
  const files = { crt, key, ocsp: under(bases.crtBase, options.ocsp), issuer: under(bases.crtBase, options.issuer) };
  let pair: KeyPair;
  if (acme && scope.inspect(crt).kind === 'missing') {
    pair = selfSigned(
      name ?? crt,
      { type: 'ECDSA', curve: 'P-256', bits: 0 },
      { names: [...acme.domains], ...EXPIRED },
    );
  } else if (options.dummy) {
    const spec: KeySpec = { type: 'RSA', bits: 2048, curve: 'P-384', ...options.dummyKey };
    pair = selfSigned(name ?? crt, spec, { names: ['expired'], ...EXPIRED });
  } else pair = loadPair(scope, files, name);
  const { ocspUpdate, jwt } = options;
  return acme || jwt || ocspUpdate !== undefined ? { ...pair, acme, ocspUpdate, jwt } : pair;
}

const alreadyLoaded = (name: string): ConfigError => new ConfigError(`'${name}' is already loaded`);

function load(store: CrtStore, args: Args, scope: Scope): void {
  const options: LoadOptions = {};
  while (!args.done)
    if (!args.accept('')) Object.assign(options, LOAD_OPTIONS.take(args, "on a 'load' line").read(args, options));
  const { alias, crt = '' } = options;
  // As in HAProxy, a store's name and an absolute path have one slash between them.
  const inStore = `@${store.name}/${(alias ?? crt).replace(/^\/+/, '')}`;
  const name = alias || store.name ? inStore : underBase(store.crtBase, crt);
  if (store.pairs.has(name)) throw alreadyLoaded(name);
  store.pairs.set(name, loadWithOptions(scope, options, store, name));
}

const merged = new WeakMap<CrtStore, { first: CrtStore; both: CrtStore }>();

function merge(first: CrtStore, second: CrtStore): CrtStore {
  const known = merged.get(second);
  if (known?.first === first) return known.both;
  for (const name of second.pairs.keys()) if (first.pairs.has(name)) throw alreadyLoaded(name);
  const both = { ...second, pairs: new Map([...first.pairs, ...second.pairs]) };
  merged.set(second, { first, both });
  return both;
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
  merge,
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
      args: 'crt <file> [key <file>] [ocsp <file>] [issuer <file>] [alias <name>] [ocsp-update on|off] [jwt on|off] [generate-dummy on|off [keytype RSA|ECDSA] [bits <number>] [curves <curve>]] [acme <section> domains <name>[,…]]',
      doc: 'Loads one certificate.',
      parse: load,
    },
  ],
};
