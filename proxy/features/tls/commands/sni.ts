import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import { parseTime } from '../../../config/values.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { findFrontend } from '../../../core/commands/lookup.ts';
import { lines } from '../../../core/commands/text.ts';
import { servedBy } from '../listener.ts';
import type { BindTls } from '../settings.ts';
import type { CertificateStore } from '../store.ts';
import { date } from './describe.ts';
import { expectWord } from './replies.ts';

const COLUMNS = '# Frontend/Bind\tSNI\tNegative Filter\tType\tFilename\tNotAfter\tNotBefore';

function readOptions(args: Args): { frontend: string | undefined; expiredBy: number } {
  let frontend: string | undefined;
  let [onlyExpired, offset] = [false, 0];
  while (!args.done) {
    if (args.accept('-f')) frontend = expectWord(args, "'-f' requires a frontend name!");
    else if (args.accept('-t'))
      offset = parseTime(expectWord(args, "'-t' requires an offset argument!"), 's', Infinity);
    else if (args.accept('-A')) onlyExpired = true;
    else throw new ConfigError("Invalid parameters, 'show ssl sni' only supports '-f', '-A' or '-t' options!");
  }
  return { frontend, expiredBy: onlyExpired ? Date.now() + offset : Infinity };
}

/** The exact names in order, then the default certificates, then the wildcards. */
function rowsOf(bind: BindTls, store: CertificateStore, expiredBy: number): string[] {
  const rows = servedBy(bind, store).flatMap(({ pair: { name, leaf }, filters, keyType, isDefault }) => {
    if (leaf.notAfter.time() > expiredBy) return [];
    const leftOut = filters.filter((filter) => filter.startsWith('!')).reverse();
    const hosts = new Set([...filters.filter((filter) => !filter.startsWith('!')), ...(isDefault ? ['*'] : [])]);
    const certificate = [keyType, name, date(leaf.notAfter.time()), date(leaf.notBefore.time())];
    return [...hosts].map((host) => {
      const negative = host.startsWith('*.') && leftOut.length > 0 ? `${leftOut.join(' ')} ` : '-';
      return { key: host.replace(/^\*/, '\uffff'), text: [host, negative, ...certificate].join('\t') };
    });
  });
  return rows.sort((a, b) => (a.key < b.key ? -1 : Number(a.key > b.key))).map(({ text }) => text);
}

export const SHOW_SNI: RuntimeCommand = {
  name: 'show ssl sni',
  args: '[-f <frontend>] [-A] [-t <time>]',
  level: 'operator',
  doc: 'Lists the names that each listener has a certificate for; with `-A`, only those expired now, or `-t` from now.',
  run(args, { master: { config, tls } }) {
    const { frontend, expiredBy } = readOptions(args);
    const frontends = frontend === undefined ? [...config.frontends.values()] : [findFrontend(config, frontend)];
    const rows = frontends.flatMap(({ name, binds }) =>
      binds.flatMap(({ tls: bind, place }) =>
        bind ? rowsOf(bind, tls.store, expiredBy).map((row) => `${name}/${place.file}:${place.line}\t${row}`) : [],
      ),
    );
    return lines([COLUMNS, ...rows]);
  },
};
