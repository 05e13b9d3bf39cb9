import { type Alias, text } from '../../expressions/format/alias.ts';

export const TLS_ALIASES: Readonly<Record<string, Alias>> = {
  sslv: text("The client's TLS version.", ({ session }) => session.tls?.protocol || undefined),
  sslc: text("The client's TLS cipher.", ({ session }) => (session.tls ? session.tls.cipher || '(NONE)' : undefined)),
};
