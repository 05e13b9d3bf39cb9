import { getFips } from 'node:crypto';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { lines } from '../../../core/commands/text.ts';
import { partsOf } from '../edits.ts';
import type { KeyPair } from '../key-pair.ts';
import type { TlsMaster, Transaction } from '../master.ts';
import { certificatesIn, PemFile, revocationsIn, type TrustFile } from '../pem-file.ts';
import { describeCertificate, describeOcsp, describePair, describeRevocations } from './describe.ts';
import { NO_SUCH_CERTIFICATE } from './replies.ts';

function listing(
  open: Transaction | undefined,
  names: Iterable<string>,
  detail = (_name: string): string => '',
): string {
  const prepared = open ? ['# transaction', `*${open.name}${detail(`*${open.name}`)}`] : [];
  return lines([...prepared, '# filename', ...[...names].sort().map((name) => name + detail(name))]);
}

/** A leading `*` means the open transaction, and a backslash keeps a name's own `*` from meaning that. */
const unescaped = (given: string): string => given.replace(/^\\/, '');

function findPair({ store, transactions }: TlsMaster, given: string): KeyPair | null | undefined {
  const open = transactions.get('cert');
  if (open?.action === 'set-pair' && given === `*${open.name}`) return store.inventory.preview(open.name, open.parts);
  return store.inventory.cert.get(unescaped(given));
}

function showCertificate(tls: TlsMaster, given: string): string {
  const { inventory, staples } = tls.store;
  const pair = findPair(tls, given);
  if (pair === undefined) {
    const owner = given.endsWith('.ocsp') && findPair(tls, given.slice(0, -'.ocsp'.length));
    if (!owner) throw new ConfigError(NO_SUCH_CERTIFICATE);
    const response = owner === inventory.cert.get(owner.name) ? staples.responseFor(owner) : owner.ocsp;
    return response ? lines(describeOcsp(response)) : '';
  }
  const name = pair?.name ?? unescaped(given);
  let status = inventory.isUsed('cert', name)
    ? 'Used'
    : inventory.jwt.has(name)
      ? 'Used for JWT verification'
      : 'Unused';
  if (pair !== inventory.cert.get(name)) status = 'Uncommitted';
  return lines([`Filename: ${unescaped(given)}`, ...describePair(name, pair, inventory, pair ? status : 'Empty')]);
}

function showTrust({ store, transactions }: TlsMaster, kind: 'ca' | 'crl', given: string | undefined): string {
  const { inventory } = store;
  const open = transactions.get(kind);
  const isPrepared = (name: string): boolean => open !== undefined && name === `*${open.name}`;
  const find = (name: string): TrustFile | undefined =>
    open?.action === 'set-trust' && isPrepared(name)
      ? { name, parts: [new PemFile(open.pem, name)] }
      : inventory[kind].get(unescaped(name));
  const count = (name: string): string =>
    kind === 'ca' ? ` - ${certificatesIn(find(name)).length} certificate(s)` : '';
  if (given === undefined) return listing(open, inventory[kind].keys(), count);
  const [, name = given, only] = find(given) ? [] : (/^(.*):([^:/]*)$/.exec(given) ?? []);
  if (only !== undefined && !(Number(only) > 0))
    throw new ConfigError(`wrong ${kind.toUpperCase()} index after colons in '${given}'!`);
  const file = find(name);
  if (!file) throw new ConfigError(`Can't display the ${kind.toUpperCase()} file : Not found!`);
  const items =
    kind === 'ca' ? certificatesIn(file).map(describeCertificate) : revocationsIn(file).map(describeRevocations);
  const title = kind === 'ca' ? 'Certificate' : 'Certificate Revocation List';
  const shown = items.flatMap((item, index) =>
    only && Number(only) !== index + 1 ? [] : [' ', `${title} #${index + 1}:`, ...item],
  );
  if (kind === 'ca' && shown.length === 0) return '';
  const status = isPrepared(name) ? 'Uncommitted' : inventory.isUsed(kind, file.name) ? 'Used' : 'Unused';
  return lines([`Filename: ${file.name}`, `Status: ${items.length === 0 ? 'Empty' : status}`, ...shown]);
}

export const SHOW_COMMANDS: readonly RuntimeCommand[] = [
  {
    name: 'show ssl cert',
    args: '[[*]<name>[.ocsp]]',
    level: 'operator',
    doc: 'Lists the certificates, or describes one; `*` is the prepared one.',
    run: (args, { master: { tls } }) =>
      args.done
        ? listing(tls.transactions.get('cert'), tls.store.inventory.cert.keys())
        : showCertificate(tls, args.next('a name')),
  },
  ...(['ca', 'crl'] as const).map((kind): RuntimeCommand => ({
    name: `show ssl ${kind}-file`,
    args: '[[*]<name>[:<index>]]',
    level: 'operator',
    doc: `Lists the ${kind.toUpperCase()} files, or describes what one holds.`,
    run: (args, { master }) => showTrust(master.tls, kind, args.optional()),
  })),
  {
    name: 'dump ssl cert',
    args: '[*]<name>',
    level: 'admin',
    doc: 'Prints a private key, its certificate and its chain.',
    run(args, { master }) {
      const pair = findPair(master.tls, args.optional() ?? '');
      if (pair === undefined) throw new ConfigError(NO_SUCH_CERTIFICATE);
      return pair?.key ? pair.key + partsOf(pair).pem : '';
    },
  },
  {
    name: 'show ssl providers',
    args: '',
    level: 'operator',
    doc: "Names the provider of algorithms that Node's OpenSSL uses.",
    run: () => lines(['Loaded providers : ', `\t- ${getFips() ? 'fips' : 'default'}`]),
  },
];
