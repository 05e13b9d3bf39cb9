import { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { Keyword, SectionType } from '../../../config/keywords.ts';
import type { Scope } from '../../../config/scope.ts';
import { parseName } from '../../../config/values.ts';
import type { KeySpec } from '../../../protocols/x509/issue.ts';
import { loadPem } from './files.ts';

const CURVES = { 'P-256': 'P-256', prime256v1: 'P-256', 'P-384': 'P-384', secp384r1: 'P-384' } as const;

export interface AcmeSection {
  name: string;
  directory: string;
  contact: string | undefined;
  /** The account's key file. A new key is written there if it is missing. */
  accountKeyPath: string;
  challenge: 'http-01' | 'dns-01';
  key: KeySpec;
  reuseKey: boolean;
  map: string | undefined;
  profile: string | undefined;
  externalAccount: { kid?: string; hmacKey?: string };
}

function row(
  name: string,
  usage: string,
  doc: string,
  parse: (acme: AcmeSection, args: Args, scope: Scope) => unknown,
): Keyword<AcmeSection> {
  return { name, args: usage, doc, parse: (acme, args, scope) => void parse(acme, args, scope) };
}

function readDirectory(acme: AcmeSection, args: Args): void {
  const url = args.next('a URL');
  if (!URL.canParse(url) || !/^https?:/.test(url)) throw new ConfigError(`'${url}' is not an https URL`);
  acme.directory = url;
}

function readAccountKey(acme: AcmeSection, name: string, scope: Scope): void {
  acme.accountKeyPath = scope.resolvePath(name);
  if (scope.inspect(name).kind !== 'missing' && !loadPem(scope, name).key) {
    throw new ConfigError(`'${name}' holds no private key in PEM form`);
  }
}

const fileText = (args: Args, scope: Scope): string | undefined =>
  scope.readFile(args.next('a file')).toString('latin1').replace(/\n$/, '') || undefined;

export const ACME_SECTION: SectionType<AcmeSection> = {
  name: 'acme',
  args: '<name>',
  doc: 'An account with a CA that issues certificates by ACME.',
  open(args, scope) {
    const name = parseName(args.next('a name'));
    return {
      name,
      directory: '',
      contact: undefined,
      accountKeyPath: scope.resolvePath(`${name}.account.key`),
      challenge: 'http-01',
      key: { type: 'ECDSA', curve: 'P-384', bits: 2048 },
      reuseKey: false,
      map: undefined,
      profile: undefined,
      externalAccount: {},
    };
  },
  nameOf: ({ name }) => name,
  keywords: [
    row('directory', '<url>', "Names the CA's ACME directory.", readDirectory),
    row(
      'contact',
      '<email>',
      'Gives the CA an address for the account.',
      (acme, args) => (acme.contact = args.next('an email address')),
    ),
    row(
      'account-key',
      '<file>',
      'Names the account key (default `<name>.account.key`), which is made if missing.',
      (acme, args, scope) => readAccountKey(acme, args.next('a file'), scope),
    ),
    row('challenge', 'http-01|dns-01', 'Chooses how control of a name is proved (default http-01).', (acme, args) => {
      acme.challenge = new Args([args.next('a challenge type').toLowerCase()]).oneOf(['http-01', 'dns-01']);
    }),
    row(
      'keytype',
      'RSA|ECDSA',
      'Chooses the type of new keys (default ECDSA).',
      (acme, args) => (acme.key.type = args.oneOf(['RSA', 'ECDSA'])),
    ),
    row(
      'bits',
      '<number>',
      'Sets the size of RSA keys (default 2048).',
      (acme, args) => (acme.key.bits = args.integer(2048, 8192)),
    ),
    row('curves', 'P-256|P-384', 'Sets the curve of ECDSA keys (default P-384).', (acme, args) => {
      acme.key.curve = CURVES[args.oneOf(['P-256', 'P-384', 'prime256v1', 'secp384r1'])];
    }),
    row(
      'reuse-key',
      'on|off',
      "Keeps a certificate's key when renewing it.",
      (acme, args) => (acme.reuseKey = args.onOff()),
    ),
    row(
      'map',
      '<map>',
      "Holds each open http-01 token in this map, with the account's thumbprint.",
      (acme, args) => (acme.map = args.next('a map')),
    ),
    row(
      'profile',
      '<name>',
      'Asks the CA for one of its certificate profiles.',
      (acme, args) => (acme.profile = args.next('a name')),
    ),
    row('eab-key-id', '<file>', 'Names the file with the id of an external account.', (acme, args, scope) => {
      acme.externalAccount.kid = fileText(args, scope);
    }),
    row('eab-mac-key', '<file>', 'Names the file with its key, in base64url.', (acme, args, scope) => {
      acme.externalAccount.hmacKey = fileText(args, scope);
    }),
  ],
  finish({ name, directory, externalAccount: { kid, hmacKey } }) {
    if (directory === '') throw new ConfigError(`acme section '${name}' needs a 'directory'`);
    if (!kid !== !hmacKey) throw new ConfigError("'eab-key-id' and 'eab-mac-key' need each other");
  },
};
