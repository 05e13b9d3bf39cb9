import { hash } from 'node:crypto';

/** The object that a part of the model came from. The model only hands it back, to say who is to blame. */
export interface Owner {
  kind: string;
  namespace: string;
  name: string;
}

export function nameOf({ namespace, name }: Pick<Owner, 'namespace' | 'name'>): string {
  return [namespace, name].join('/');
}

export function digest(text: string, length = 20): string {
  return hash('sha256', text, 'hex').slice(0, length);
}

/** Joins objects' names into one that is safe anywhere. Kubernetes names pass as they are; files can hold any text. */
export function safeName(...parts: (string | number)[]): string {
  return parts
    .map((part) => (/^[a-z0-9][a-z0-9.-]{0,252}$/.test(`${part}`) ? part : `X${digest(`${part}`)}`))
    .join('_');
}
