import { ConfigError } from '../../config/diagnostics.ts';
import type { GlobalConfig } from '../../config/global.ts';
import type { Keyword } from '../../config/keywords.ts';
import type { Scope } from '../../config/scope.ts';
import { converterWith } from '../rows.ts';
import { GeoipDatabase } from './database.ts';

function filesAt(path: string, scope: Scope): string[] {
  const entry = scope.inspect(path);
  if (entry.kind !== 'folder') return [path];
  const names = entry.names.filter((name) => name.endsWith('.mmdb'));
  if (names.length === 0) scope.warn(`'${path}' holds no .mmdb file`);
  return names.map((name) => `${path}/${name}`);
}

export const geoipKeyword: Keyword<GlobalConfig> = {
  name: 'x-geoip-database',
  args: '<file>|<folder>',
  doc: "Adds a database in MaxMind's format, or a folder's `.mmdb` files, to those that `x-geoip` asks.",
  parse(global, args, scope) {
    for (const file of filesAt(args.next('a file or a folder'), scope)) {
      // Another program downloads these files, and its failure must not stop every reload.
      try {
        global.samples.geoip.push(scope.loadFile(file, 'mmdb', (content) => new GeoipDatabase(file, content)));
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
        scope.warn(error.message);
      }
    }
  },
};

export const geoipConverter = converterWith(
  'x-geoip(<field>[,<default>])',
  'addr',
  'str',
  "A field of the address's record, such as `country.iso_code`, from the first database that has it.",
  ([field = '', fallback], scope) => {
    const path = field.split('.');
    if (path.includes('')) throw new ConfigError(`'${field}' is not a field, such as country.iso_code`);
    const databases = scope.global.samples.geoip;
    if (databases.length === 0 && fallback === undefined)
      throw new ConfigError("there is no GeoIP database: no 'x-geoip-database' line has loaded one");
    return (address) => {
      for (const database of databases) {
        const value = database.find(address, path);
        if (value !== undefined) return value;
      }
      return fallback;
    };
  },
);
