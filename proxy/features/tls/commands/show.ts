import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { lines } from '../../../core/commands/text.ts';
import type { Transaction } from '../master.ts';
import { certificatesIn, PemFile, revocationsIn, type TrustFile } from '../pem-file.ts';
import { type CertificateStore, type FileKind, pairFrom, partsOf } from '../store.ts';
import { describeCertificate, describeOcsp, describePair, describeRevocations } from './describe.ts';

function listing(
  open: Transaction | undefined,
  names: Iterable<string>,
  detail = (_name: string): string => '',
): string {
  const prepared = open ? ['# transaction', `*${open.name}${detail(`*${open.name}`)}`] : [];
  return lines([...prepared, '# filename', ...[...names].sort().map((name) => name + detail(name))]);
}

function heading(store: CertificateStore, kind: FileKind, name: string, empty: boolean): string[] {
  const status = empty ? 'Empty' : store.inventory.countUses(kind, name) > 0 ? 'Used' : 'Unused';
  return [`Filename: ${name}`, `Status: ${status}`];
}

function showCertificate(store: CertificateStore, name: string, open: Transaction | undefined): string {
  const find = (wanted: string): ReturnType<typeof pairFrom> | undefined =>
    open?.action === 'set-pair' && wanted === `*${open.name}`
      ? pairFrom(open.name, open.parts)
      : store.inventory.cert.get(wanted);
  const pair = find(name);
  if (pair !== undefined) return lines([...heading(store, 'cert', name, !pair), ...describePair(pair)]);
  const response = name.endsWith('.ocsp') && find(name.slice(0, -'.ocsp'.length))?.ocsp;
  if (!response) throw new ConfigError("Can't display the certificate: Not found or the certificate is a bundle!");
  return lines(describeOcsp(response));
}

function showTrust(
  store: CertificateStore,
  kind: 'ca' | 'crl',
  given: string | undefined,
  open: Transaction | undefined,
): string {
  const find = (name: string): TrustFile | undefined =>
    open?.action === 'set-trust' && name === `*${open.name}`
      ? { name, parts: [new PemFile(open.pem, name)] }
      : store.inventory[kind].get(name);
  const count = (name: string): string =>
    kind === 'ca' ? ` - ${certificatesIn(find(name)).length} certificate(s)` : '';
  if (given === undefined) return listing(open, store.inventory[kind].keys(), count);
  const [, name = given, only] = find(given) ? [] : (/^(.*):(\d+)$/.exec(given) ?? []);
  const file = find(name);
  if (!file) throw new ConfigError(`Can't display the ${kind.toUpperCase()} file : Not found!`);
  const items =
    kind === 'ca' ? certificatesIn(file).map(describeCertificate) : revocationsIn(file).map(describeRevocations);
  const title = kind === 'ca' ? 'Certificate' : 'Certificate Revocation List';
  const shown = items.flatMap((item, index) =>
    only && Number(only) !== index + 1 ? [] : [' ', `${title} #${index + 1}:`, ...item],
  );
  return lines([...heading(store, kind, name, items.length === 0), ...shown]);
}

export const SHOW_COMMANDS: readonly RuntimeCommand[] = [
  {
    name: 'show ssl cert',
    args: '[[*]<name>[.ocsp]]',
    level: 'operator',
    doc: 'Lists the certificates, or describes one; `*` is the prepared one.',
    run(args, { master }) {
      const open = master.tls.transactions.get('cert');
      return args.done
        ? listing(open, master.tls.store.inventory.cert.keys())
        : showCertificate(master.tls.store, args.next('a name'), open);
    },
  },
  ...(['ca', 'crl'] as const).map((kind): RuntimeCommand => ({
    name: `show ssl ${kind}-file`,
    args: '[[*]<name>[:<index>]]',
    level: 'operator',
    doc: `Lists the ${kind.toUpperCase()} files, or describes what one holds.`,
    run: (args, { master }) => showTrust(master.tls.store, kind, args.optional(), master.tls.transactions.get(kind)),
  })),
  {
    name: 'dump ssl cert',
    args: '<name>',
    level: 'admin',
    doc: 'Prints a private key, its certificate and its chain.',
    run(args, { master }) {
      const name = args.next('a name');
      const pair = master.tls.store.inventory.cert.get(name);
      if (!pair) throw new ConfigError(`Can't dump the certificate: '${name}' is not loaded!`);
      return pair.key + partsOf(pair).pem;
    },
  },
];
