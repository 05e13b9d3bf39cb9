import { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { TlsOptions } from '../options.ts';
import type { CrtEntry } from '../settings.ts';
import { LIST_LOAD_OPTIONS, type LoadOptions } from './crt-store.ts';
import { type OptionSource, optionTable } from './option-rows.ts';

const OPTIONS = optionTable('l');
const LINE = /^([^\s[\]]+)\s*(?:\[([^[\]]*)\])?([^[\]]*)$/;
const words = (text: string): string[] => text.match(/\S+/g) ?? [];

export interface CrtLine {
  load: LoadOptions & { crt: string };
  options: TlsOptions;
  filters: string[];
}

/** Reads what stands between the brackets of a crt-list line, or after `ssl-f-use`. */
export function readCrtOptions(args: Args, source: OptionSource): { load: LoadOptions; options: TlsOptions } {
  const load: LoadOptions = {};
  const options: TlsOptions = {};
  while (!args.done) {
    const file = LIST_LOAD_OPTIONS.find(args);
    if (file) Object.assign(load, file.read(args, load));
    else Object.assign(options, OPTIONS.take(args, 'for a certificate').read(args, options, source));
  }
  return { load, options };
}

/** Reads `<file> [<option>…] <filter>…`. Undefined for a comment or an empty line. */
export function parseCrtLine(text: string, source: OptionSource): CrtLine | undefined {
  const line = text.replace(/(^|\s)#.*/s, '').trim();
  if (line === '') return undefined;
  const [, crt, inBrackets = '', filters = ''] = LINE.exec(line) ?? [];
  if (crt === undefined)
    throw new ConfigError('a line is a file, then one pair of brackets with options, then host names');
  const { load, options } = readCrtOptions(new Args(words(inBrackets)), source);
  return { load: { ...load, crt }, options, filters: words(filters.toLowerCase()) };
}

/** The words that would give these options again. */
export function formatCrtOptions({ options, ocspUpdate }: CrtEntry): string {
  const pairs = {
    alpn: options.alpn?.join(),
    verify: options.verify,
    'no-ca-names': options.hidesCaNames,
    'allow-0rtt': options.allowsEarlyData,
    'ca-file': options.caFile?.name,
    'ca-verify-file': options.caVerifyFile?.name,
    'crl-file': options.crlFile?.name,
    ciphers: options.ciphers,
    ciphersuites: options.ciphersuites,
    curves: options.curves,
    ecdhe: options.ecdhe,
    sigalgs: options.sigalgs,
    'client-sigalgs': options.clientSigalgs,
    'ssl-min-ver': options.minVersion,
    'ssl-max-ver': options.maxVersion,
    'ocsp-update': ocspUpdate === undefined ? undefined : ocspUpdate ? 'on' : 'off',
  };
  return Object.entries(pairs)
    .flatMap(([name, value]) => {
      if (typeof value !== 'string') return value ? name : [];
      return value === '' ? `no-${name}` : `${name} ${value}`;
    })
    .join(' ');
}
