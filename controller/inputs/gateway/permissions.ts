import { nameOf } from '../../model/names.ts';
import type { ObjectRef } from '../../source/store.ts';
import type { Lookup } from '../objects/lookup.ts';
import type { Fault } from './conditions.ts';
import { GROUP, type Namespaces, type Reference, grantSpec } from './specs.ts';

/** Whether a parent in `own` admits children from `namespace`. */
export function admits({ from, selector }: Namespaces, own: string, namespace: string, lookup: Lookup): boolean {
  if (from !== 'Selector') return from === 'All' || (from === 'Same' && own === namespace);
  if (!selector) return false;
  const labels = new Map(
    Object.entries(lookup.get('Namespace', { namespace: '', name: namespace })?.metadata.labels ?? {}),
  );
  labels.set('kubernetes.io/metadata.name', namespace);
  return (
    Object.entries(selector.matchLabels).every(([key, value]) => labels.get(key) === value) &&
    selector.matchExpressions.every(({ key, operator, values }) => {
      const value = labels.get(key);
      const found =
        value !== undefined && (operator.endsWith('Exist') || operator === 'Exists' || values.includes(value));
      return found === (operator === 'In' || operator === 'Exists');
    })
  );
}

/** Says why `from` may not name `to`. The message is the same whether or not `to` exists, so that it reveals nothing. */
export function whyNotPermitted(from: ObjectRef, to: Reference, lookup: Lookup): Fault | undefined {
  const { namespace = from.namespace } = to;
  if (namespace === from.namespace) return undefined;
  const granted = lookup.grants(namespace).some(({ spec }) => {
    const grant = grantSpec.safeParse(spec).data;
    return (
      grant?.from.some(
        (each) => each.group === GROUP && each.kind === from.kind && each.namespace === from.namespace,
      ) &&
      grant.to.some((each) => each.group === to.group && each.kind === to.kind && (each.name ?? to.name) === to.name)
    );
  });
  if (granted) return undefined;
  const message = `${to.kind} ${nameOf({ namespace, name: to.name })} is in another namespace; add a ReferenceGrant there for ${from.kind}s of ${from.namespace}.`;
  return { reason: 'RefNotPermitted', message };
}
