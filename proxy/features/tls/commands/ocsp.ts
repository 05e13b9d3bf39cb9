import { ConfigError } from '../../../config/diagnostics.ts';
import type { RuntimeCommand } from '../../../core/commands/command.ts';
import { lines } from '../../../core/commands/text.ts';
import { Der } from '../../../protocols/x509/der.ts';
import type { KeyPair } from '../key-pair.ts';
import { type CertificateStore, partsOf } from '../store.ts';
import { describeOcsp, describeOcspId, ocspKey } from './describe.ts';
import { readOcsp } from './transactions.ts';

/** The certificates that have an `.ocsp` file, even an empty one. */
function stapled(store: CertificateStore): KeyPair[] {
  return [...store.inventory.cert.values()].flatMap((pair) => (pair && pair.ocsp !== undefined ? [pair] : []));
}

function listIds(store: CertificateStore): string {
  const keys = new Set(stapled(store).map(ocspKey).filter(Boolean));
  const entries = [...keys].flatMap((key) => [
    `Certificate ID key : ${key}`,
    ' Certificate ID:',
    ...describeOcspId(new Der(Buffer.from(key, 'hex')), '   '),
  ]);
  return lines(keys.size > 0 ? ['# Certificate IDs', ...entries] : []);
}

export const OCSP_COMMANDS: readonly RuntimeCommand[] = [
  {
    name: 'show ssl ocsp-response',
    args: '[<id>|<certificate>]',
    level: 'operator',
    doc: 'Lists the OCSP responses, or describes one.',
    run(args, { master }) {
      const id = args.optional();
      if (id === undefined) return listIds(master.tls.store);
      const response = stapled(master.tls.store).find(
        (pair) => pair.name === id || ocspKey(pair) === id.toLowerCase(),
      )?.ocsp;
      if (!response) throw new ConfigError('Certificate ID does not match any certificate.');
      return lines(describeOcsp(response));
    },
  },
  {
    name: 'set ssl ocsp-response',
    args: '<base64>|<<',
    level: 'admin',
    doc: 'Staples a newer response to a certificate that has an `.ocsp` file, until the next reload.',
    async run(args, { master, payload }) {
      const response = readOcsp(payload ?? args.next('an OCSP response in base64'));
      const pairs = stapled(master.tls.store).filter(({ leaf }) => response.isAbout(leaf));
      const objection = pairs[0] ? response.objection(pairs[0].leaf) : "no certificate with an '.ocsp' file matches it";
      if (objection) throw new ConfigError(`Can't use the OCSP response: ${objection}.`);
      for (const pair of pairs) {
        await master.tls.edit({ action: 'set-pair', name: pair.name, parts: { ...partsOf(pair), ocsp: response.der } });
      }
      return 'OCSP Response updated!\n';
    },
  },
];
