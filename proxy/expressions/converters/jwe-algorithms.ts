import { ConfigError } from '../../config/diagnostics.ts';
import type { GlobalConfig } from '../../config/global.ts';
import type { Keyword } from '../../config/keywords.ts';

/** What the `alg` and `enc` fields of an encrypted token may say. */
export type JweAlgorithms = Record<'alg' | 'enc', readonly string[]>;

const SIZES = [128, 192, 256];

export const ALL_JWE_ALGORITHMS: Readonly<JweAlgorithms> = {
  alg: [
    'dir',
    'RSA-OAEP',
    'RSA-OAEP-256',
    'ECDH-ES',
    ...SIZES.flatMap((bits) => [`A${bits}KW`, `A${bits}GCMKW`, `ECDH-ES+A${bits}KW`]),
  ],
  enc: SIZES.flatMap((bits) => [`A${bits}GCM`, `A${bits}CBC-HS${bits * 2}`]),
};

function parseList(text: string, known: readonly string[]): string[] {
  const allowed = new Set<string>();
  for (const item of text.split(':')) {
    const name = item.replace(/^!/, '');
    if (item === '!RSA1_5') continue;
    if (name === 'RSA1_5') throw new ConfigError("'RSA1_5' cannot be allowed: it is open to padding attacks");
    if (name !== 'ALL' && !known.includes(name))
      throw new ConfigError(`'${name}' is not ALL or one of ${known.join(', ')}`);
    for (const each of name === 'ALL' ? known : [name]) {
      if (name === item) allowed.add(each);
      else allowed.delete(each);
    }
  }
  return [...allowed];
}

export const jweGlobals = (['alg', 'enc'] as const).map((field): Keyword<GlobalConfig> => ({
  name: `jwt.decrypt_${field}_list`,
  args: '[!]<algorithm>|ALL[:…]',
  doc: `Lists what the \`${field}\` field of an encrypted token may say.`,
  parse({ samples }, args) {
    samples.jwe = { ...samples.jwe, [field]: parseList(args.next('a list of algorithms'), ALL_JWE_ALGORITHMS[field]) };
  },
}));
