import { ConfigError } from '../../../config/diagnostics.ts';
import type { CommandContext, RuntimeCommand } from '../../../core/commands/command.ts';
import { OcspResponse } from '../../../protocols/x509/ocsp.ts';
import { checkKeyPair, reasonOf } from '../key-pair.ts';
import type { Transaction } from '../master.ts';
import { PemFile } from '../pem-file.ts';
import { type CertificateStore, type FileKind, pairFrom, type PairParts, partsOf } from '../store.ts';

const WORDS = {
  cert: { command: 'cert', noun: 'certificate', short: 'certificate', created: 'New empty certificate store' },
  ca: { command: 'ca-file', noun: 'CA file', short: 'CA', created: 'New CA file created' },
  crl: { command: 'crl-file', noun: 'CRL file', short: 'CRL', created: 'New CRL file created' },
};

/** Runs `work`, and passes the message of a ConfigError through `wrap`, which adds HAProxy's wording around it. */
export async function explained(
  wrap: (reason: string) => string,
  work: () => string | Promise<string>,
): Promise<string> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError(wrap(error.message)) : error;
  }
}

export function readOcsp(base64: string): OcspResponse {
  try {
    return new OcspResponse(Buffer.from(base64, 'base64'));
  } catch (error) {
    throw new ConfigError(`Unable to parse OCSP response: ${reasonOf(error)}.`);
  }
}

function changeParts(parts: PairParts, extension: string | undefined, name: string, payload: string): PairParts {
  if (extension === 'ocsp') return { ...parts, ocsp: readOcsp(payload).der };
  const file = new PemFile(payload, name).check(name);
  if (extension === 'key' ? !file.key : file.certificates.length === 0) {
    throw new ConfigError(
      `unable to load ${extension === 'key' ? 'private key' : 'certificate'} from file '${name}'.\nCan't load the payload`,
    );
  }
  if (extension === 'key') return { ...parts, key: file.key };
  if (extension === 'issuer') return { ...parts, issuer: file.certificates[0]?.pem };
  // The key may follow in a command of its own; an OCSP response is about the old certificate.
  return { pem: payload, key: file.key, issuer: undefined, ocsp: parts.ocsp === undefined ? undefined : null };
}

function checkSubject(open: Transaction | undefined, name: string, verb = 'set'): void {
  if (!open || open.name === name) return;
  throw new ConfigError(`The ongoing transaction is about '${open.name}' but you are trying to ${verb} '${name}'`);
}

function stagePair(
  store: CertificateStore,
  given: string,
  payload: string,
  open: Transaction | undefined,
): Transaction {
  const { cert } = store.inventory;
  const [, base = given, extension] = cert.has(given) ? [] : (/^(.*)\.(key|ocsp|issuer)$/.exec(given) ?? []);
  const name = !cert.has(base) && store.config?.global.tls.extraFilesDropExtension ? `${base}.crt` : base;
  checkSubject(open, name);
  const current = cert.get(name);
  if (current === undefined)
    throw new ConfigError("Can't replace a certificate which is not referenced by the configuration!");
  const parts = open?.action === 'set-pair' ? open.parts : partsOf(current);
  return { action: 'set-pair', name, parts: changeParts(parts, extension, given, payload) };
}

function stageTrust(
  store: CertificateStore,
  kind: 'ca' | 'crl',
  name: string,
  payload: string,
  open: Transaction | undefined,
): Transaction {
  checkSubject(open, name);
  if (!store.inventory[kind].has(name)) {
    throw new ConfigError(`Can't replace a ${WORDS[kind].noun} which is not referenced by the configuration!`);
  }
  const file = new PemFile(payload, name).check(name);
  if ((kind === 'ca' ? file.certificates : file.revocations).length === 0) throw new ConfigError('Invalid payload');
  return { action: 'set-trust', kind, name, pem: payload };
}

function stage(kind: FileKind, name: string, { master, payload }: CommandContext, before = ''): Promise<string> {
  const { transactions } = master.tls;
  return explained(
    (reason) => `${reason}\nCan't update ${name}!`,
    () => {
      if (!payload) throw new ConfigError('The new content must follow as a payload, after <<');
      const open = transactions.get(kind);
      const next =
        kind === 'cert'
          ? stagePair(master.tls.store, name, payload, open)
          : stageTrust(master.tls.store, kind, name, before + payload, open);
      transactions.set(kind, next);
      return `${kind === 'cert' ? 'T' : 't'}ransaction ${open ? 'updated' : 'created'} for ${WORDS[kind].short} ${next.name}!\n`;
    },
  );
}

function checkComplete({ name, parts }: Extract<Transaction, { action: 'set-pair' }>): void {
  const pair = pairFrom(name, parts);
  if (!pair?.key) throw new ConfigError('The transaction must contain at least a certificate and a private key!');
  checkKeyPair(pair);
  const objection = pair.ocsp?.objection(pair.leaf);
  if (objection) throw new ConfigError(objection);
}

async function commit(kind: FileKind, name: string, { master }: CommandContext): Promise<string> {
  const open = master.tls.transactions.get(kind);
  if (!open) throw new ConfigError('No ongoing transaction! !');
  checkSubject(open, name);
  if (open.action === 'set-pair') checkComplete(open);
  master.tls.transactions.delete(kind);
  await master.tls.edit(open);
  return `Committing ${name}${'.'.repeat(master.tls.store.inventory.countUses(kind, name))}\nSuccess!\n`;
}

function commandsFor(kind: FileKind): RuntimeCommand[] {
  const { command, noun, created } = WORDS[kind];
  const row = (
    verb: string,
    doc: string,
    run: (name: string, context: CommandContext) => string | Promise<string>,
  ): RuntimeCommand => ({
    name: `${verb} ssl ${command}`,
    args: verb === 'set' ? '<name> <<' : '<name>',
    level: 'admin',
    doc,
    run: (args, context) => run(args.next('a file name'), context),
  });
  return [
    row('new', `Creates an empty ${noun} in memory.`, async (name, { master }) => {
      if (master.tls.store.inventory[kind].has(name))
        throw new ConfigError(`${noun.replace(/^c/, 'C')} '${name}' already exists!`);
      await master.tls.edit({ action: 'create', kind, name });
      return `${created} '${name}'!\n`;
    }),
    row('set', `Prepares new content for a ${noun}.`, (name, context) => stage(kind, name, context)),
    row('commit', `Serves the prepared ${noun}, until the next reload.`, (name, context) =>
      explained(
        (reason) => `${reason}\nCan't commit ${name}!`,
        () => commit(kind, name, context),
      ),
    ),
    row('abort', `Forgets the prepared ${noun}.`, (name, { master }) => {
      const open = master.tls.transactions.get(kind);
      if (!open) throw new ConfigError('No ongoing transaction!');
      checkSubject(open, name, 'abort a transaction for');
      master.tls.transactions.delete(kind);
      return `Transaction aborted for certificate '${name}'!\n`;
    }),
    row('del', `Removes an unused ${noun} from memory.`, async (name, { master }) => {
      const refuse = (why: string): ConfigError =>
        new ConfigError(`Can't remove the ${noun}: ${noun} '${name}' ${why}`);
      if (!master.tls.store.inventory[kind].has(name)) throw refuse("doesn't exist!");
      if (master.tls.store.inventory.countUses(kind, name) > 0) throw refuse("in use, can't be deleted!");
      if (master.tls.transactions.get(kind)?.name === name) throw refuse('has an ongoing transaction!');
      await master.tls.edit({ action: 'delete', kind, name });
      return `${noun.replace(/^c/, 'C')} '${name}' deleted!\n`;
    }),
  ];
}

export const TRANSACTION_COMMANDS: readonly RuntimeCommand[] = [
  ...(['cert', 'ca', 'crl'] as const).flatMap(commandsFor),
  {
    name: 'add ssl ca-file',
    args: '<name> <<',
    level: 'admin',
    doc: 'Prepares a CA file with further certificates.',
    run(args, context) {
      const name = args.next('a file name');
      const open = context.master.tls.transactions.get('ca');
      const held = context.master.tls.store.inventory.ca
        .get(name)
        ?.parts.flatMap(({ certificates }) => certificates.map(({ pem }) => pem));
      return stage('ca', name, context, open?.action === 'set-trust' ? open.pem : held?.join(''));
    },
  },
];
