import type { GlobalConfig } from '../../config/global.ts';
import type { Keyword } from '../../config/keywords.ts';
import type { Module } from '../../config/language.ts';
import type { RuntimeCommand } from '../../core/commands/command.ts';
import { lines } from '../../core/commands/text.ts';
import type { Preloads } from '../../core/process/preloads.ts';
import { ACME_SECTION } from '../tls/config/acme-section.ts';
import { diskSource } from '../tls/config/files.ts';
import type { CertificateStore } from '../tls/store.ts';
import type { Renewal } from './renewal.ts';

const STATUS_HEADING =
  '# certificate\tsection\tstate\texpiration date (UTC)\texpires in\tscheduled date (UTC)\tscheduled in';

/** The date, and how far off it is: `89d 23h01m13s`. */
function moment(time: number): string[] {
  const left = Math.max(time - Date.now(), 0);
  const [hours, minutes, seconds] = new Date(left).toISOString().slice(11, 19).split(':');
  const span = `${Math.floor(left / 86_400_000)}d ${Number(hours)}h${minutes}m${seconds}s`;
  return [new Date(time).toISOString().replace(/\.\d+/, ''), span];
}

function statusLine({ name, terms, running, dueAt }: Renewal, store: CertificateStore): string {
  const state = running ? 'Running' : terms.automatic ? 'Scheduled' : 'Stopped';
  const expiry = store.inventory.cert.get(name)?.leaf.notAfter.time() ?? 0;
  const next = state === 'Stopped' ? ['-', '-'] : moment(running ? Math.min(dueAt, Date.now()) : dueAt);
  return [name, terms.section.name, state, ...moment(expiry), ...next].join('\t');
}

const COMMANDS: readonly RuntimeCommand[] = [
  {
    name: 'acme status',
    args: '',
    level: 'operator',
    doc: 'Lists the ACME certificates, with when each expires and is renewed.',
    run: (_args, { master }) =>
      lines([
        STATUS_HEADING,
        ...Array.from(master.acme.renewals.values(), (renewal) => statusLine(renewal, master.tls.store)),
      ]),
  },
  {
    name: 'acme renew',
    args: '<certificate>',
    level: 'admin',
    doc: 'Starts an order now.',
    run(args, { master }) {
      master.acme.find(args.next('a certificate')).start();
      return '';
    },
  },
  {
    name: 'acme challenge_ready',
    args: '<certificate> domain <name>',
    level: 'admin',
    doc: 'Says that the TXT record of a dns-01 challenge is published.',
    run(args, { master }) {
      const renewal = master.acme.find(args.next('a certificate'));
      args.oneOf(['domain']);
      const left = renewal.confirm(args.next('a domain').toLowerCase());
      return left === 0 ? 'Challenge Ready!\n' : `Challenge Ready! Still waiting for ${left} more.\n`;
    },
  },
];

const GLOBAL: readonly Keyword<GlobalConfig>[] = [
  {
    name: 'acme.scheduler',
    args: 'auto|off',
    doc: 'With `off`, certificates are ordered only by `acme renew`.',
    parse: ({ tls }, args) => void (tls.acmeScheduler = args.oneOf(['auto', 'off']) === 'auto'),
  },
  {
    name: 'httpclient.ssl.ca-file',
    args: '<file>',
    doc: 'Trusts these CAs for the connection to an ACME server.',
    parse: ({ tls }, args, scope) =>
      void (tls.httpClient.caFile = diskSource(scope).trustFile('ca', args.next('a file'))),
  },
  {
    name: 'httpclient.ssl.verify',
    args: 'none|required',
    doc: "Checks an ACME server's certificate, which is the default.",
    parse: ({ tls }, args) => void (tls.httpClient.verify = args.oneOf(['none', 'required']) === 'required'),
  },
];

export const acmeModule: Module = {
  global: GLOBAL,
  sections: [ACME_SECTION],
  commands: COMMANDS,
  preloads: {
    master: (config): Preloads => (config.sections(ACME_SECTION).size > 0 ? { acme: () => import('acme-client') } : {}),
  },
};
