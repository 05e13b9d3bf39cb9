import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { lines } from '../../../core/commands/text.ts';
import { formatCrtOptions } from '../config/crt-line.ts';
import { checkOptions } from '../config/option-rows.ts';
import type { CrtEntry, CrtList } from '../settings.ts';
import type { CertificateStore } from '../store.ts';
import { explained } from './transactions.ts';

function takeList(
  store: CertificateStore,
  args: Args,
  missing = (name: string): string => `crt-list '${name}' does not exist!`,
): CrtList {
  const name = args.next('a crt-list or folder').replace(/(?<=.)\/+$/, '');
  const list = store.inventory.lists.get(name);
  if (!list) throw new ConfigError(missing(name));
  return list;
}

function formatEntry({ pair, options, filters, line }: CrtEntry, numbered: boolean): string {
  const text = formatCrtOptions(options);
  return [numbered ? `${pair.name}:${line}` : pair.name, ...(text ? [`[${text}]`] : []), ...filters].join(' ');
}

function checkNewEntry(store: CertificateStore, list: CrtList, text: string): CrtEntry {
  if (text.includes('\n')) throw new ConfigError('only one line is allowed in the payload');
  const entry = store.inventory.parseEntry(list, text);
  if (list.kind === 'folder' && !entry.pair.name.startsWith(`${list.name}/`)) {
    throw new ConfigError(
      `'${list.name}' is a directory, certificate path '${entry.pair.name}' must contain the directory path`,
    );
  }
  if (list.kind === 'folder' && text !== entry.pair.name)
    throw new ConfigError('a directory takes no options or filters');
  for (const { tls } of store.config?.proxies.flatMap(({ binds }) => binds) ?? []) {
    if (tls?.lists.some(({ name }) => name === list.name)) checkOptions({ ...tls.options, ...entry.options }, 'bind');
  }
  return entry;
}

function findEntry(store: CertificateStore, list: CrtList, name: string, line: string | undefined): number {
  if (!store.inventory.cert.has(name)) throw new ConfigError(`certificate '${name}' does not exist!`);
  const [found, ...others] = list.entries.filter(
    (entry) => entry.pair.name === name && (!line || entry.line === Number(line)),
  );
  if (!found) throw new ConfigError(`certificate '${name}' can't be found in crt-list '${list.name}'!`);
  if (others.length > 0) {
    const numbers = [found, ...others].map((entry) => entry.line).join(', ');
    throw new ConfigError(
      `found the certificate '${name}' in several entries, please specify a line number preceded by colons (${numbers})!`,
    );
  }
  const isDefault = store.config?.proxies.some(({ binds }) =>
    binds.some(
      ({ tls }) => tls && !tls.options.strictSni && tls.lists[0]?.name === list.name && list.entries[0] === found,
    ),
  );
  if (isDefault) throw new ConfigError(`certificate '${name}' cannot be deleted, it is used as default certificate`);
  return list.entries.indexOf(found);
}

export const CRT_LIST_COMMANDS: readonly RuntimeCommand[] = [
  {
    name: 'show ssl crt-list',
    args: '[-n] [<name>]',
    level: 'operator',
    doc: 'Lists the crt-lists and folders, or prints one; `-n` adds line numbers.',
    run(args, { master }) {
      const numbered = args.accept('-n');
      if (args.done && !numbered) return lines([...master.tls.store.inventory.lists.keys()].sort());
      const list = takeList(master.tls.store, args, () => "didn't find the specified filename");
      return lines([`# ${list.name}`, ...list.entries.map((entry) => formatEntry(entry, numbered))]);
    },
  },
  {
    name: 'add ssl crt-list',
    args: '<name> <certificate>|<<',
    level: 'admin',
    doc: 'Adds a loaded certificate, or a whole line, to a crt-list until the next reload.',
    run: (args, { master, payload }) =>
      explained(
        (reason) => `Can't edit the crt-list: ${reason}`,
        async () => {
          const list = takeList(master.tls.store, args);
          const text = payload?.trim() ?? args.next('a certificate');
          const { pair } = checkNewEntry(master.tls.store, list, text);
          await master.tls.edit({ action: 'add-entry', name: list.name, text });
          return `Inserting certificate '${pair.name}' in crt-list '${list.name}'.\nSuccess!\n`;
        },
      ),
  },
  {
    name: 'del ssl crt-list',
    args: '<name> <certificate>[:<line>]',
    level: 'admin',
    doc: 'Removes a line from a crt-list until the next reload.',
    run: (args, { master }) =>
      explained(
        (reason) => `Can't delete the entry: ${reason}`,
        async () => {
          const list = takeList(master.tls.store, args);
          const [, name = '', line] = /^(.*?)(?::(\d+))?$/s.exec(args.next('a certificate')) ?? [];
          await master.tls.edit({
            action: 'delete-entry',
            name: list.name,
            index: findEntry(master.tls.store, list, name, line),
          });
          return `Entry '${name}' deleted in crtlist '${list.name}'!\n`;
        },
      ),
  },
];
