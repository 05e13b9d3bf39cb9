import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { CommandContext, RuntimeCommand } from '../../../core/commands/command.ts';
import { checkUpdatable } from '../config/ocsp-update.ts';
import { type FileKind, type PairParts, partsOf } from '../edits.ts';
import type { Inventory } from '../inventory.ts';
import { checkKeyPair, type KeyPair } from '../key-pair.ts';
import type { TlsMaster, Transaction } from '../master.ts';
import { certificatesIn, PemFile } from '../pem-file.ts';
import { readOcsp } from './ocsp.ts';
import { expectWord, explained } from './replies.ts';

const WORDS = {
  cert: { command: 'cert', noun: 'certificate', short: 'certificate', created: 'New empty certificate store' },
  ca: { command: 'ca-file', noun: 'CA file', short: 'CA', created: 'New CA file created' },
  crl: { command: 'crl-file', noun: 'CRL file', short: 'CRL', created: 'New CRL file created' },
};

function changeParts(parts: PairParts, extension: string | undefined, name: string, payload: string): PairParts {
  if (extension === 'ocsp') return { ...parts, ocsp: readOcsp(payload).der };
  const file = new PemFile(payload, name).check(name);
  if (extension === 'key' ? !file.key : file.certificates.length === 0) {
    const what = extension === 'key' ? 'private key' : 'certificate';
    throw new ConfigError(`unable to load ${what} from file '${name}': no start line.\nCan't load the payload`);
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
  { cert, globals }: Inventory,
  given: string,
  payload: string,
  open: Transaction | undefined,
): Transaction {
  const [, base = given, extension] = cert.has(given) ? [] : (/^(.*)\.(key|ocsp|issuer)$/.exec(given) ?? []);
  const name = extension && !cert.has(base) && globals.extraFilesDropExtension ? `${base}.crt` : base;
  checkSubject(open, name);
  const current = cert.get(name);
  if (current === undefined)
    throw new ConfigError("Can't replace a certificate which is not referenced by the configuration!");
  const parts = open?.action === 'set-pair' ? open.parts : partsOf(current);
  return { action: 'set-pair', name, parts: changeParts(parts, extension, name, payload) };
}

function stageTrust(
  inventory: Inventory,
  kind: 'ca' | 'crl',
  name: string,
  payload: string,
  open: Transaction | undefined,
  adds: boolean,
): Transaction {
  checkSubject(open, name);
  const current = inventory[kind].get(name);
  if (!current)
    throw new ConfigError(`Can't replace a ${WORDS[kind].noun} which is not referenced by the configuration!`);
  const file = new PemFile(payload, name).check(name);
  const given = kind === 'ca' ? file.certificates : file.revocations;
  if (given.length === 0) throw new ConfigError('Invalid payload');
  const prepared = open?.action === 'set-trust' ? new PemFile(open.pem, name).certificates : undefined;
  const kept = adds ? (prepared ?? certificatesIn(current)) : [];
  return { action: 'set-trust', kind, name, pem: [...new Set([...kept, ...given].map(({ pem }) => pem))].join('') };
}

function stage(kind: FileKind, args: Args, { master, payload }: CommandContext, adds = false): string {
  const { transactions, store } = master.tls;
  const { command, short } = WORDS[kind];
  const name = args.optional();
  if (!name || !payload) {
    const content = kind === 'cert' ? 'a certificate' : `${short}s`;
    throw new ConfigError(`'set ssl ${command}' expects a filename and ${content} as a payload`);
  }
  const open = transactions.get(kind);
  const next = explained(
    (reason) => `${reason}\nCan't update ${name}!`,
    () =>
      kind === 'cert'
        ? stagePair(store.inventory, name, payload, open)
        : stageTrust(store.inventory, kind, name, payload, open, adds),
  );
  transactions.set(kind, next);
  return `${kind === 'cert' ? 'T' : 't'}ransaction ${open ? 'updated' : 'created'} for ${short} ${next.name}!\n`;
}

/** The faults that another `set` can mend, so that the transaction stays open. */
function checkParts(pair: KeyPair | null): KeyPair {
  if (!pair) throw new ConfigError('The transaction must contain at least a certificate and a private key!');
  const isMismatch = (reason: string): boolean => reason.includes('does not belong');
  explained(
    (reason) =>
      isMismatch(reason) ? `inconsistencies between private key and certificate loaded '${pair.name}'.` : reason,
    () => pair.key && checkKeyPair(pair),
  );
  const objection = pair.ocsp?.objection(pair.leaf);
  if (objection) throw new ConfigError(objection);
  return pair;
}

function checkServable(pair: KeyPair, inventory: Inventory): void {
  if (pair.key === '') throw new ConfigError(`unable to load SSL private key into SSL Context '${pair.name}'.`);
  checkUpdatable(pair, inventory.globals);
}

async function commit(kind: FileKind, name: string, tls: TlsMaster): Promise<string> {
  const { inventory } = tls.store;
  const open = tls.transactions.get(kind);
  const refusal = (reason: string): string => `${reason}\nCan't commit ${name}!`;
  if (!open) throw new ConfigError(refusal('No ongoing transaction! !'));
  const pair = explained(refusal, () => {
    checkSubject(open, name);
    return open.action === 'set-pair' && checkParts(inventory.preview(name, open.parts));
  });
  tls.transactions.delete(kind);
  if (pair && inventory.isUsed(kind, name)) {
    explained(
      (reason) => `Committing ${name}\n${reason}\nFailed!`,
      () => checkServable(pair, inventory),
    );
  }
  await tls.edit(open);
  return `Committing ${name}${'.'.repeat(inventory.countContexts(kind, name))}\nSuccess!\n`;
}

function checkRemovable(kind: FileKind, name: string, { store: { inventory }, transactions }: TlsMaster): void {
  const subject = `${WORDS[kind].noun} '${name}'`;
  if (transactions.get(kind)?.name === name) throw new ConfigError(`ongoing transaction for the ${subject}`);
  if (!inventory[kind].has(name)) throw new ConfigError(`${subject} doesn't exist!`);
  if (inventory.isUsed(kind, name)) throw new ConfigError(`${subject} in use, can't be deleted!`);
  if (kind === 'cert' && inventory.jwt.has(name))
    throw new ConfigError(`${subject} in use for JWT validation, can't be deleted!`);
}

function commandsFor(kind: FileKind): RuntimeCommand[] {
  const { command, noun, created } = WORDS[kind];
  const title = noun.replace(/^c/, 'C');
  const row = (
    verb: string,
    doc: string,
    run: (name: string, tls: TlsMaster) => string | Promise<string>,
  ): RuntimeCommand => {
    const usage = `'${verb} ssl ${command}' expects a ${verb === 'del' ? `${noun} name` : 'filename'}`;
    return {
      name: `${verb} ssl ${command}`,
      args: '<name>',
      level: 'admin',
      doc,
      run: (args, { master }) => run(expectWord(args, usage), master.tls),
    };
  };
  return [
    row('new', `Creates an empty ${noun} in memory.`, async (name, tls) => {
      if (tls.store.inventory[kind].has(name)) throw new ConfigError(`${title} '${name}' already exists!`);
      await tls.edit({ action: 'create', kind, name });
      return `${created} '${name}'!\n`;
    }),
    {
      name: `set ssl ${command}`,
      args: '<name> <<',
      level: 'admin',
      doc: `Prepares new content for a ${noun}.`,
      run: (args, context) => stage(kind, args, context),
    },
    row('commit', `Serves the prepared ${noun}, until the next reload.`, (name, tls) => commit(kind, name, tls)),
    row('abort', `Forgets the prepared ${noun}.`, (name, { transactions }) => {
      const open = transactions.get(kind);
      if (!open) throw new ConfigError('No ongoing transaction!');
      checkSubject(open, name, 'abort a transaction for');
      transactions.delete(kind);
      return `Transaction aborted for certificate '${name}'!\n`;
    }),
    row('del', `Removes an unused ${noun} from memory.`, async (name, tls) => {
      explained(
        (reason) => `Can't remove the ${noun}: ${reason}`,
        () => checkRemovable(kind, name, tls),
      );
      await tls.edit({ action: 'delete', kind, name });
      return `${title} '${name}' deleted!\n`;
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
    run: (args, context) => stage('ca', args, context, true),
  },
];
