import { X509Certificate } from 'node:crypto';
import { digest, nameOf } from '../../model/names.ts';
import type { Authority, Certificate } from '../../model/servers.ts';
import type { ObjectRef } from '../../source/store.ts';
import { authority, pemBlocks, tlsCertificate } from '../objects/certificates.ts';
import type { Lookup } from '../objects/lookup.ts';
import { Unusable } from '../objects/unusable.ts';
import type { Fault } from './conditions.ts';
import { whyNotPermitted } from './permissions.ts';
import type { Reference } from './specs.ts';

/** Runs `read`, and turns an unusable object into a fault with this reason. */
export function orFault<T>(reason: string, read: () => T): T | Fault {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof Unusable)) throw error;
    return { reason, message: `${error.message}.` };
  }
}

export const isFault = (value: object): value is Fault => 'reason' in value;

export function certificateOf(from: ObjectRef, to: Reference, reason: string, lookup: Lookup): Certificate | Fault {
  if (to.group !== '' || to.kind !== 'Secret') {
    return { reason, message: `A certificate must be in a Secret, not in a ${to.kind} of the group "${to.group}".` };
  }
  const secret = { namespace: to.namespace ?? from.namespace, name: to.name };
  return whyNotPermitted(from, to, lookup) ?? orFault(reason, () => tlsCertificate(lookup, secret));
}

function configMapCertificates(lookup: Lookup, ref: ObjectRef): string {
  const blocks = pemBlocks(lookup.need('ConfigMap', ref).data?.['ca.crt'], 'CERTIFICATE');
  try {
    if (blocks.map((block) => new X509Certificate(block)).length > 0) return blocks.join('');
  } catch {
    // A block that is no certificate gets the same advice as none.
  }
  throw new Unusable(
    'InvalidConfigMap',
    `ConfigMap ${nameOf(ref)} has no valid PEM certificate under ca.crt; put one there`,
  );
}

/** The usable ones among these CAs as one authority, and the fault of the first that is not. */
export function authorityOf(
  from: ObjectRef,
  references: Reference[],
  wrongKind: string,
  lookup: Lookup,
): { authority: Authority | undefined; fault: Fault | undefined } {
  const results = references.map((to): Fault | { secret: ObjectRef; pem: string; revocations?: string } => {
    const { group, kind, namespace = from.namespace, name } = to;
    if (group !== '' || (kind !== 'ConfigMap' && kind !== 'Secret')) {
      return { reason: wrongKind, message: `A CA must be in a ConfigMap or a Secret, not in a ${kind}.` };
    }
    const secret: ObjectRef = { kind, namespace, name };
    const read = () =>
      kind === 'Secret'
        ? { ...authority(lookup, secret), secret }
        : { secret, pem: configMapCertificates(lookup, secret) };
    return whyNotPermitted(from, to, lookup) ?? orFault('InvalidCACertificateRef', read);
  });
  const usable = results.flatMap((result) => (isFault(result) ? [] : result));
  const pem = usable.map((each) => each.pem).join('');
  const revocations = usable.map((each) => each.revocations ?? '').join('') || undefined;
  return {
    authority: usable[0] && { secret: usable[0].secret, id: digest(pem + revocations), pem, revocations },
    fault: results.find(isFault),
  };
}
