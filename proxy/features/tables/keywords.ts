import { ConfigError } from '../../config/diagnostics.ts';
import type { GlobalConfig } from '../../config/global.ts';
import { hint, type Keyword, type ProxyKeyword } from '../../config/keywords.ts';
import { parseInteger } from '../../config/values.ts';
import { parseTable, TABLE_ARGS } from './definition.ts';
import { checkWriteTo, findTableConfig } from './lookup.ts';
import { PEERS_SECTION } from './peers/section.ts';
import { statusRange } from './settings.ts';

function statusKeyword(name: string, field: 'errorCodes' | 'failureCodes', counter: string): Keyword<GlobalConfig> {
  return {
    name,
    args: '[+|-]<status>[-<status>][,…] …',
    doc: `Sets, adds to or takes from the statuses that \`${counter}\` counts.`,
    parse({ tables }, args) {
      const codes = tables[field];
      for (const word of [args.next('a status or a range'), ...args.rest()]) {
        if (!/^[+-]/.test(word)) codes.clear();
        for (const range of word.replace(/^[+-]/, '').split(',')) {
          const [first = 0, last = first, extra] = range.split('-').map((text) => parseInteger(text, 100, 599));
          if (extra || last < first) throw new ConfigError(`'${range}' is not a range of statuses`);
          for (const status of statusRange(first, last)) codes[word.startsWith('-') ? 'delete' : 'add'](status);
        }
      }
    },
  };
}

export const TABLE_GLOBALS: readonly Keyword<GlobalConfig>[] = [
  {
    name: 'tune.stick-counters',
    args: '<number>',
    doc: 'Sets how many entries a stream can track at once; 3 by default.',
    parse: ({ tables }, args) => void (tables.stickCounters = args.integer(0, 100)),
  },
  statusKeyword('http-err-codes', 'errorCodes', 'http_err_cnt'),
  statusKeyword('http-fail-codes', 'failureCodes', 'http_fail_cnt'),
  hint('tune.peers.max-updates-at-once'),
];

export const STICK_TABLE: ProxyKeyword = {
  name: 'stick-table',
  args: `${TABLE_ARGS} [peers <section>]`,
  where: 'fb',
  doc: "Declares a table of counters or servers by key, under the section's name.",
  parse(proxy, args, scope) {
    if (proxy.table) throw new ConfigError(`'${proxy.name}' has a stick table already`);
    const table = (proxy.table = parseTable(proxy.name, args, scope));
    proxy.backend = { ...proxy.backend, hasTable: true };
    if (table.peers === null && (table.sum || table.receiveOnly || table.writeTo !== null)) {
      throw new ConfigError("'x-sum', 'recv-only' and 'write-to' need 'peers'");
    }
    if (table.peers === null && !proxy.isFrontend) return;
    scope.link((config) => {
      if (findTableConfig(config, table.name) !== table) {
        throw new ConfigError(`the backend '${table.name}' has a stick table of the same name`);
      }
      if (table.peers !== null && !config.sections(PEERS_SECTION).has(table.peers)) {
        throw new ConfigError(`there is no peers section named '${table.peers}'`);
      }
      checkWriteTo(config, table);
    });
  },
};
