import { hostname } from 'node:os';
import { parseAddress } from '../../../config/address.ts';
import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { ProxyKeyword, SectionType } from '../../../config/keywords.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { Scope } from '../../../config/scope.ts';
import { parseName } from '../../../config/values.ts';
import { LEVELS } from '../../logs/settings.ts';
import { settingRow } from '../rows.ts';

export interface Mailers {
  name: string;
  servers: { name: string; host: string; port: number }[];
  timeout: number;
}

/** The `email-alert` lines of a proxy. Mail is sent only if the first three are set. */
export interface MailSettings {
  mailers: Mailers | null;
  from: string | null;
  to: string | null;
  /** The least severe level that is mailed, as a position in `LEVELS`. */
  level: number;
  hostName: string;
}

export const MAILERS: SectionType<Mailers> = {
  name: 'mailers',
  args: '<name>',
  doc: 'The SMTP servers that `email-alert` sends through. Each of them gets every alert.',
  open: (args) => ({ name: parseName(args.next('a name')), servers: [], timeout: 10_000 }),
  nameOf: ({ name }) => name,
  keywords: [
    {
      name: 'mailer',
      args: '<name> <address>:<port>',
      doc: 'Adds an SMTP server.',
      parse({ servers }, args) {
        const name = parseName(args.next('a name'));
        const address = parseAddress(args.address());
        if (address.kind !== 'inet' || address.port <= 0) throw new ConfigError('a mailer needs an address and a port');
        servers.push({ name, host: address.host, port: address.port });
      },
    },
    {
      name: 'timeout mail',
      args: '<time>',
      doc: 'Bounds the delivery of one alert (default 10s).',
      parse: (mailers, args) => void (mailers.timeout = args.time()),
    },
  ],
};

function row(
  word: string,
  usage: string,
  doc: string,
  read: (args: Args, scope: Scope) => Partial<MailSettings>,
): ProxyKeyword {
  return settingRow(`email-alert ${word}`, usage, 'dfb', doc, (args, scope, { mail }) => ({
    mail: {
      ...(mail ?? { mailers: null, from: null, to: null, level: LEVELS.indexOf('alert'), hostName: hostname() }),
      ...read(args, scope),
    },
  }));
}

/** It goes into SMTP commands as it is. */
function readWord(args: Args, what: string): string {
  const text = args.next(what);
  if (!/^[!-;=?-~]+$/.test(text)) throw new ConfigError(`'${text}' is not ${what}`);
  return text;
}

export const MAIL_KEYWORDS: readonly ProxyKeyword[] = [
  row('mailers', '<name>', "Mails changes in the state of servers through this section's mailers.", (args, scope) => ({
    mailers: scope.requireSection(MAILERS, args.next('the name of a mailers section')),
  })),
  row('from', '<address>', 'Sets the sender of alerts.', (args) => ({ from: readWord(args, 'a mail address') })),
  row('to', '<address>', 'Sets the recipient of alerts.', (args) => ({ to: readWord(args, 'a mail address') })),
  row('level', '<level>', 'Mails events down to this log level (default `alert`: a server goes down).', (args) => ({
    level: LEVELS.indexOf(args.oneOf(LEVELS)),
  })),
  row('myhostname', '<name>', "Greets mailers with this name in place of the machine's.", (args) => ({
    hostName: readWord(args, 'a host name'),
  })),
];

export function checkMail({ name, backend: { mail } }: ProxyConfig, scope: Scope): void {
  if (mail && !(mail.mailers && mail.from && mail.to))
    scope.warn(`'${name}' sends no mail: 'email-alert' needs 'mailers', 'from' and 'to'`);
}
