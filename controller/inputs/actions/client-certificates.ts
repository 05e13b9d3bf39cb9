import type { RequestAction } from '../../model/actions.ts';
import { type Condition, all, any, matches, not } from '../../model/conditions.ts';
import { nameOf } from '../../model/names.ts';
import { type Text, connection } from '../../model/values.ts';
import type { RouteSetup } from './route-setup.ts';
import { CLIENT_CERTIFICATE, textOf } from './text.ts';

const PRESENTED: Condition = { test: 'certificate-presented' };

export function clientCertificateActions({ access: { clients }, constants }: RouteSetup): RequestAction[] {
  if (!clients) return [];
  const { authority, settings: s } = clients;
  const faulty: Condition = { test: 'certificate-faulty', maxDepth: s.clientVerifyDepth };
  const verified = all(PRESENTED, not(faulty));
  const actions: RequestAction[] = [
    {
      do: 'refuse',
      status: 421,
      why: 'the handshake was for a host with another client CA',
      when: all({ test: 'tls' }, not({ test: 'handshake-authority', id: authority.id })),
    },
  ];
  if (s.clientVerify === 'on' || s.clientVerify === 'optional') {
    const required = s.clientVerify === 'on';
    const common = {
      why: 'it has no valid client certificate',
      when: required ? any(not(PRESENTED), faulty) : all(PRESENTED, faulty),
      needs: required ? `a client certificate from the CA in Secret ${nameOf(authority.secret)}` : undefined,
    };
    actions.push(
      s.clientErrorPage
        ? { ...common, do: 'redirect', status: 302, location: textOf(s.clientErrorPage, constants) }
        : { ...common, do: 'refuse', status: 400, body: '400 Bad Request: a valid client certificate is required.\n' },
    );
  }
  if (s.clientSubject) {
    const when = not(all(verified, matches(connection('subject'), s.clientSubject)));
    actions.push({ do: 'refuse', status: 403, why: "its certificate's subject is not allowed", when });
  }
  const set = (name: string, value: Text, when?: Condition) =>
    actions.push({ do: 'set-header', name: `ssl-client-${name}`, value, when });
  set('verify', ['NONE']);
  set('verify', ['FAILED'], PRESENTED);
  set('verify', ['SUCCESS'], verified);
  set('subject-dn', [connection('subject')], PRESENTED);
  set('issuer-dn', [connection('issuer')], PRESENTED);
  if (s.passClientCertificate) set('cert', [CLIENT_CERTIFICATE], PRESENTED);
  return actions;
}
