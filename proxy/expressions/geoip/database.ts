import { Reader, type Response } from 'mmdb-lib';
import { ConfigError } from '../../config/diagnostics.ts';
import type { IpAddress } from '../../io/ip.ts';

/** Decoded records are kept, since a request may ask for many fields of one. */
const MAX_RECORDS = 4096;

export class GeoipDatabase {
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

  find(address: IpAddress, path: readonly string[]): string | undefined {
    const { family, text } = address.toV4() ?? address;
    if (family > this.reader.metadata.ipVersion) return undefined;
    if (this.decoded.size > MAX_RECORDS) this.decoded.clear();
    return fieldOf(this.reader.get(text), path);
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
