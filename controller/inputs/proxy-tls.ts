/** What holds for the handshakes of all listeners. */
import type { ProxySettings } from '../model/proxy.ts';
import type { Problem } from '../plan.ts';
import { badSecret, pemBlocks, perSecret, secretText } from './objects/certificates.ts';
import { type Environment, configMapOf } from './objects/environment.ts';
import type { Lookup } from './objects/lookup.ts';
import { attempt } from './objects/unusable.ts';

const dhParameters = perSecret((secret) => {
  const [pem] = pemBlocks(secretText(secret, 'dhparam.pem'), 'DH PARAMETERS');
  if (!pem) throw badSecret(secret, 'has no PEM DH parameters under dhparam.pem; put them there');
  return pem;
});

export function proxyTlsOf(lookup: Lookup, { options, base }: Environment, problems: Problem[]): ProxySettings['tls'] {
  const s = base.settings;
  const [secret, blame] = [s.tlsDhSecret, configMapOf(options)];
  return {
    versions: s.tlsVersions,
    ciphers: s.sslCiphers,
    prefersServerCiphers: s.sslPreferServerCiphers,
    cipherSuites: s.tlsCipherSuites,
    curves: s.tlsCurves,
    dhParameters: secret && blame && attempt(problems, blame, 'degraded', () => dhParameters(lookup, secret)),
    tickets: s.tlsTickets,
    ticketKey: s.tlsTickets ? s.tlsTicketKey : undefined,
    sessionCache: s.tlsSessionCache,
    sessionLifetime: s.tlsSessionLifetime,
    staples: s.ocspStapling,
  };
}
