import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { lines } from '../../../core/commands/text.ts';
import { dateFormatter } from '../../../protocols/strftime.ts';
import { Der } from '../../../protocols/x509/der.ts';
import { OcspResponse } from '../../../protocols/x509/ocsp.ts';
import { partsOf } from '../edits.ts';
import { issuerOf, type KeyPair } from '../key-pair.ts';
import { describeOutcome } from '../ocsp/responder.ts';
import { stapleId } from '../ocsp/staples.ts';
import type { Update } from '../ocsp/updater.ts';
import type { CertificateStore } from '../store.ts';
import { describeOcsp, describeOcspId, isStapled } from './describe.ts';
import { expectWord, explained } from './replies.ts';

const UPDATE_COLUMNS =
  'OCSP Certid | Path | Next Update | Last Update | Successes | Failures | Last Update Status | Last Update Status (str)';
const formatTime = dateFormatter('%d/%b/%Y:%T %z', 'local');

export function readOcsp(base64: string): OcspResponse {
  if (!/^[\s\dA-Za-z+/]*={0,2}\s*$/.test(base64))
    throw new ConfigError("'set ssl ocsp-response' received invalid base64 encoded response.");
  try {
    return new OcspResponse(Buffer.from(base64, 'base64'));
  } catch {
    throw new ConfigError('Unable to parse OCSP response.');
  }
}

function stapled({ inventory }: CertificateStore): KeyPair[] {
  return [...inventory.cert.values()].flatMap((pair) => (pair && isStapled(pair, inventory) ? [pair] : []));
}

function listIds(store: CertificateStore): string {
  const paths = new Map(
    stapled(store)
      .map((pair): [string, string] => [stapleId(pair), pair.name])
      .reverse(),
  );
  paths.delete('');
  const entries = [...paths.keys()]
    .sort()
    .flatMap((id) => [
      `Certificate ID key : ${id}`,
      `Certificate path : ${paths.get(id)}`,
      ' Certificate ID:',
      ...describeOcspId(new Der(Buffer.from(id, 'hex')), '   '),
    ]);
  return lines(paths.size > 0 ? ['# Certificate IDs', ...entries] : []);
}

function findResponse(store: CertificateStore, wanted: string): OcspResponse | undefined {
  const pair = stapled(store).find((each) => each.name === wanted || stapleId(each) === wanted.toLowerCase());
  if (pair) return store.staples.responseFor(pair);
  throw new ConfigError(
    /^([\da-f]{2})+$/i.test(wanted)
      ? 'Certificate ID or path does not match any certificate.'
      : "'show ssl ocsp-response' expects a valid certid or certificate path.",
  );
}

function describeUpdate({ id, pair, dueAt, succeededAt, successes, failures, last }: Update): string {
  const time = (at: number | undefined): string => (at === undefined ? '-' : formatTime(Math.floor(at / 1000)));
  const times = [time(dueAt || Date.now()), time(succeededAt)];
  return [id, pair.name, ...times, successes, failures, last.status, describeOutcome(last)].join(' | ');
}

function findUpdatable({ inventory }: CertificateStore, name: string): KeyPair {
  const pair = inventory.cert.get(name);
  const command = "'update ssl ocsp-response'";
  if (pair === undefined)
    throw new ConfigError(`Unknown certificate! ${command} expects an already known certificate file name.`);
  if (!pair || !isStapled(pair, inventory))
    throw new ConfigError(`${command} only works on certificates that already have a known OCSP response.`);
  if (!issuerOf(pair) || pair.leaf.ocspUrl === undefined)
    throw new ConfigError('The certificate names no OCSP responder, or its issuer is not known.');
  return pair;
}

export const OCSP_COMMANDS: readonly RuntimeCommand[] = [
  {
    name: 'show ssl ocsp-response',
    args: '[[text|base64] <id>|<certificate>]',
    level: 'operator',
    doc: 'Lists the OCSP responses, or describes one.',
    run(args, { master }) {
      if (args.done) return listIds(master.tls.store);
      const inBase64 = !args.accept('text') && args.accept('base64');
      const wanted = expectWord(args, "'show ssl ocsp-response [text|base64]' expects a valid certid.");
      const response = findResponse(master.tls.store, wanted);
      if (!response) return '';
      return lines(inBase64 ? [response.der.toString('base64')] : describeOcsp(response));
    },
  },
  {
    name: 'set ssl ocsp-response',
    args: '<base64>|<<',
    level: 'admin',
    doc: 'Staples a response to a certificate that has an `.ocsp` file or `ocsp-update`, until the next reload.',
    async run(args, { master, payload }) {
      const usage = "'set ssl ocsp-response' expects response in base64 encoding.";
      const response = readOcsp(payload ?? expectWord(args, usage));
      const pairs = stapled(master.tls.store).filter(({ leaf }) => response.isAbout(leaf));
      if (!pairs[0])
        throw new ConfigError('OCSP single response: Certificate ID does not match any certificate or issuer.');
      const objection = response.objection(pairs[0].leaf);
      if (objection) throw new ConfigError(`Can't use the OCSP response: ${objection}.`);
      for (const pair of pairs) {
        await master.tls.edit({ action: 'set-pair', name: pair.name, parts: { ...partsOf(pair), ocsp: response.der } });
      }
      return 'OCSP Response updated!\n';
    },
  },
  {
    name: 'update ssl ocsp-response',
    args: '<certificate>',
    level: 'admin',
    doc: "Asks the certificate's OCSP responder now. The outcome is logged.",
    run(args, { master }) {
      const name = expectWord(args, "'update ssl ocsp-response' expects a filename");
      const wrap = (reason: string): string => `${reason}\nCan't send ocsp request for ${name}!`;
      master.tls.ocsp.updateNow(explained(wrap, () => findUpdatable(master.tls.store, name)));
      return '';
    },
  },
  {
    name: 'show ssl ocsp-updates',
    args: '',
    level: 'operator',
    doc: 'Lists the OCSP responses that are updated automatically, the next first.',
    run(_args, { master }) {
      const updates = [...master.tls.ocsp.updates.values()].filter(({ automatic }) => automatic);
      return lines([UPDATE_COLUMNS, ...updates.sort((a, b) => a.dueAt - b.dueAt).map(describeUpdate)]);
    },
  },
];
