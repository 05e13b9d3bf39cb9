import { Reader, type Response } from 'mmdb-lib';
import { ConfigError } from '../../config/diagnostics.ts';
import type { IpAddress } from '../../io/ip.ts';
import { converterWith } from '../rows.ts';

/** Decoded records are kept, since a request may ask for many fields of one. */
const MAX_RECORDS = 4096;

class Database {
  private readonly reader: Reader<Response>;
  private readonly decoded = new Map<string | number, unknown>();

  constructor(name: string, content: Buffer) {
    try {
      this.reader = new Reader(content, { cache: this.decoded });
    } catch {
      throw new ConfigError(`'${name}' is not a MaxMind database`);
    }
    if (this.reader.metadata.searchTreeSize > content.length) throw new ConfigError(`'${name}' is cut short`);
  }

  find(address: IpAddress): unknown {
    const { family, text } = address.toV4() ?? address;
    if (family > this.reader.metadata.ipVersion) return null;
    if (this.decoded.size > MAX_RECORDS) this.decoded.clear();
    return this.reader.get(text);
  }
}

function fieldOf(record: unknown, path: readonly string[]): string | undefined {
  let value = record;
  for (const key of path) {
    if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key)) return undefined;
    value = (value as Record<string, unknown>)[key];
  }
  if (typeof value === 'string') return Buffer.from(value).toString('latin1');
  if (typeof value === 'boolean') return value ? '1' : '0';
  return typeof value === 'number' || typeof value === 'bigint' ? `${value}` : undefined;
}

export const geoipConverter = converterWith(
  'x-geoip(<file>,<field>[,<default>])',
  'addr',
  'str',
  "A field of the address's record in a MaxMind database, such as `country.iso_code`.",
  ([file = '', field = '', fallback], scope) => {
    const path = field.split('.');
    if (path.includes('')) throw new ConfigError(`'${field}' is not a field, such as country.iso_code`);
    const database = scope.loadFile(file, 'mmdb', (content) => new Database(file, content));
    return (address) => fieldOf(database.find(address), path) ?? fallback;
  },
);
