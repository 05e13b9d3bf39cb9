import type { BindConfig } from '../../../config/bind.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { lines } from '../../../core/commands/text.ts';
import { formatCrtOptions } from '../config/crt-line.ts';
import { checkUpdatable } from '../config/ocsp-update.ts';
import { checkOptions } from '../config/option-rows.ts';
import type { Inventory } from '../inventory.ts';
import { checkKeyPair } from '../key-pair.ts';
import type { CrtEntry, CrtList } from '../settings.ts';
import { expectWord, explained } from './replies.ts';

function findList(inventory: Inventory, given: string, missing = `crt-list '${given}' does not exist!`): CrtList {
  const list = inventory.lists.get(given.replace(/(?<=.)\/+$/, ''));
  if (!list) throw new ConfigError(missing);
  return list;
}

function formatEntry(entry: CrtEntry, numbered: boolean): string {
  const { pair, filters, line } = entry;
  const text = formatCrtOptions(entry);
  return [numbered ? `${pair.name}:${line}` : pair.name, ...(text ? [`[${text}]`] : []), ...filters].join(' ');
}

function readEntry(inventory: Inventory, list: CrtList, text: string): CrtEntry {
  if (text.includes('\n')) throw new ConfigError('only one line of payload is supported!');
  const entry = inventory.parseEntry(list, text);
  const { name } = entry.pair;
  if (list.kind !== 'folder') return entry;
  if (name.includes('/') && !name.startsWith(`${list.name}/`))
    throw new ConfigError(`'${list.name}' is a directory, certificate path '${name}' must contain the directory path`);
  if (list.entries.some(({ pair }) => pair.name === name))
    throw new ConfigError('file already exists in this directory!');
  if (/\s/.test(text)) throw new ConfigError('this is a directory, SSL configuration and filters are not allowed');
  return entry;
}

function checkServable(inventory: Inventory, list: CrtList, { pair, options }: CrtEntry): void {
  checkKeyPair(pair);
  checkUpdatable(pair, inventory.globals);
  for (const { tls } of inventory.binds)
    if (tls?.lists.some(({ name }) => name === list.name)) checkOptions({ ...tls.options, ...options }, 'bind');
}

function findEntry(inventory: Inventory, list: CrtList, given: string): CrtEntry {
  const [, crt = given, line] = inventory.cert.has(given) ? [] : (/^(.*):([^:/]*)$/s.exec(given) ?? []);
  if (line !== undefined && !/^\d+$/.test(line)) throw new ConfigError(`wrong line number after colons in '${given}'!`);
  const name = inventory.resolve(crt);
  if (!inventory.cert.has(name)) throw new ConfigError(`certificate '${crt}' does not exist!`);
  const entries = list.entries.filter(({ pair }) => pair.name === name);
  if (entries.length === 0) throw new ConfigError(`certificate '${name}' can't be found in crt-list '${list.name}'!`);
  const [found, other] = line === undefined ? entries : entries.filter((entry) => entry.line === Number(line));
  if (found && (!other || line !== undefined)) return found;
  const numbers = `line number preceded by colons (${entries.map((entry) => entry.line).join(', ')})!`;
  throw new ConfigError(
    found
      ? `found the certificate '${name}' in several entries, please specify a ${numbers}`
      : `found a certificate '${name}' but the line number is incorrect, please specify a correct ${numbers}`,
  );
}

function checkNotDefault(inventory: Inventory, list: CrtList, entry: CrtEntry): void {
  const needsIt = ({ tls }: BindConfig): boolean =>
    tls !== null && !tls.options.strictSni && tls.lists[0]?.name === list.name && list.entries[0] === entry;
  const places = inventory.binds.filter(needsIt).map(({ place }) => `\n\t- ${place.file}:${place.line}`);
  if (places.length === 0) return;
  throw new ConfigError(
    `certificate '${entry.pair.name}' cannot be deleted, it is used as default certificate by the following frontends:${places.join('')}`,
  );
}

const usageOf = (verb: string): string => `'${verb} ssl crtlist' expects a filename and a certificate name`;

export const CRT_LIST_COMMANDS: readonly RuntimeCommand[] = [
  {
    name: 'show ssl crt-list',
    args: '[-n] [<name>]',
    level: 'operator',
    doc: 'Lists the crt-lists and folders, or prints one; `-n` adds line numbers.',
    run(args, { master }) {
      const { inventory } = master.tls.store;
      if (args.done) return lines([...inventory.lists.keys()].sort());
      const numbered = args.accept('-n');
      const name = expectWord(args, "'show ssl crt-list -n' expects a filename or a directory");
      const list = findList(inventory, name, "didn't find the specified filename");
      return lines([`# ${list.name}`, ...list.entries.map((entry) => formatEntry(entry, numbered))]);
    },
  },
  {
    name: 'add ssl crt-list',
    args: '<name> <certificate>|<<',
    level: 'admin',
    doc: 'Adds a loaded certificate, or a whole line, to a crt-list until the next reload.',
    async run(args, { master, payload }) {
      const { inventory } = master.tls.store;
      const name = expectWord(args, usageOf('add'));
      const text = payload?.trim() ?? expectWord(args, usageOf('add'));
      const refusal = (reason: string): string => `Can't edit the crt-list: ${reason}`;
      const list = explained(refusal, () => findList(inventory, name));
      const entry = explained(refusal, () => readEntry(inventory, list, text));
      const start = `Inserting certificate '${entry.pair.name}' in crt-list '${list.name}'.`;
      explained(
        (reason) => `${start}\n${reason}\nFailed!`,
        () => checkServable(inventory, list, entry),
      );
      await master.tls.edit({ action: 'add-entry', name: list.name, text });
      return `${start}\nSuccess!\n`;
    },
  },
  {
    name: 'del ssl crt-list',
    args: '<name> <certificate>[:<line>]',
    level: 'admin',
    doc: 'Removes a line from a crt-list until the next reload.',
    async run(args, { master }) {
      const { inventory } = master.tls.store;
      const [name, given] = [expectWord(args, usageOf('del')), expectWord(args, usageOf('del'))];
      const refusal = (reason: string): string => `Can't delete the entry: ${reason}`;
      const list = explained(refusal, () => findList(inventory, name));
      const entry = explained(refusal, () => findEntry(inventory, list, given));
      explained(refusal, () => checkNotDefault(inventory, list, entry));
      await master.tls.edit({ action: 'delete-entry', name: list.name, index: list.entries.indexOf(entry) });
      return `Entry '${entry.pair.name}' deleted in crtlist '${list.name}'!\n`;
    },
  },
];
