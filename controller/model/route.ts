import type { Problem } from '../plan.ts';
import type { Settings } from '../settings/table/index.ts';
import type { Metadata, ObjectRef } from '../source/store.ts';

/** The host of rules that name none. */
export const ANY_HOST = '*';

/** Aliases and TLS entries multiply hosts, so that a small Ingress could otherwise ask for millions of either. */
export const MAX_IMPLIED = 10_000;

export interface ServicePort {
  name: string;
  /** Undefined for the Service's first port. */
  port: number | string | undefined;
}

/** An Ingress of our class, with its text turned into typed values. */
export interface Ingress {
  ref: ObjectRef;
  /** Sorts older objects first, and never ties. */
  age: string;
  settings: Settings;
  rules: Rule[];
  tls: TlsClaim[];
  problems: Problem[];
}

export interface TlsClaim {
  ingress: Ingress;
  host: string;
  secretName: string | undefined;
  /** The controller is to obtain the certificate. */
  ordered: boolean;
  /** An alias tries the certificate of the host that it stands for, and uses it only if it fits. */
  borrowed?: boolean;
}

/** `prefix` compares whole segments, `begin` compares characters. */
export type Match = 'exact' | 'prefix' | 'begin' | 'regex';

/** Where a rule comes from. Between rules for the same path, an earlier origin wins whatever their ages. */
export const ORIGINS = [
  'app-root',
  'rule',
  'alias',
  'fence',
  'acme',
  'slash',
  'www',
  'default',
  'shared-default',
] as const;

/** One host and path that an Ingress asks for. */
export interface Rule {
  ingress: Ingress;
  origin: (typeof ORIGINS)[number];
  host: string;
  /** Normalised, unless it is a pattern. */
  path: string;
  /** As the Ingress has it. */
  written: string;
  match: Match;
  /** Undefined where the proxy answers by itself. */
  service: ServicePort | undefined;
  settings: Settings;
  closed: boolean;
}

/** A rule that won its place, with what its host adds to it. */
export interface Route {
  rule: Rule;
  /** Routes that behave alike share a backend. */
  backend: string;
  tls: boolean;
  passthrough: boolean;
  /** The rule whose client certificate settings hold. */
  clientAuth: Rule | undefined;
  /** The backend on the same host that answers an auth URL at `$host`. */
  authBackend: string | undefined;
  /** For a canary, the rule that it takes a share of. */
  main: Rule | undefined;
  closed: boolean;
}

export function byAge(a: { age: string }, b: { age: string }): number {
  return a.age < b.age ? -1 : a.age > b.age ? 1 : 0;
}

export function ageOf({ creationTimestamp, namespace, name }: Metadata): string {
  const time = Date.parse(String(creationTimestamp));
  return `${Number.isNaN(time) ? 'new' : new Date(time).toISOString()} ${namespace} ${name}`;
}
