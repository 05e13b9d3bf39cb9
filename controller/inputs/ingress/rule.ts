import { safeName } from '../../model/names.ts';
import type { Snippet } from '../../settings/snippets/snippet.ts';
import type { Constants } from '../../settings/text.ts';
import type { Problem } from '../../plan.ts';
import type { Settings } from '../../settings/table/index.ts';
import type { ObjectRef } from '../../source/store.ts';
import { type PathKind, type PathMatch, isUnder } from '../../model/path.ts';
import type { ServicePort } from '../objects/endpoints.ts';

/** Aliases and TLS entries multiply hosts, so that a small Ingress could otherwise ask for millions of either. */
export const MAX_IMPLIED = 10_000;

/** An Ingress of our class, with its text turned into typed values. */
export interface Ingress {
  ref: ObjectRef;
  /** Sorts older objects first, and never ties. */
  age: string;
  settings: Settings;
  rules: Rule[];
  tls: TlsClaim[];
  /** Its own `server-alias`, and the host that it is for. */
  aliases?: { host: string; names: string[] };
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

/** Where a rule comes from. Between rules for the same path, an earlier origin wins whatever their ages. */
export const ORIGINS = [
  'app-root',
  'rule',
  'alias',
  // A closed rule in place of a protected pattern that cannot be used. The word is part of its backend's name.
  'fence',
  'acme',
  'slash',
  'health',
  'www',
  'default',
  'shared-default',
  // For the paths that no other rule of the host takes. It has the Ingress's settings, and no Service.
  'root',
] as const;

/** One host and path that an Ingress asks for. */
export interface Rule {
  ingress: Ingress;
  origin: (typeof ORIGINS)[number];
  host: string;
  /** The host that `host` is an alias of. */
  aliasOf?: string;
  /** Normalised, unless it is a pattern. */
  path: string;
  /** As the Ingress has it. */
  written: string;
  match: PathKind;
  /** Undefined where the proxy answers by itself. */
  service: ServicePort | undefined;
  settings: Settings;
  closed: boolean;
}

/** A rule that won its place, with what its host adds to it. */
export interface PlacedRule {
  rule: Rule;
  /** Routes that behave alike share a backend. */
  backend: string;
  tls: boolean;
  passthrough: boolean;
  /** The rule whose client certificate settings hold. */
  clientAuth: Rule | undefined;
  /** The rule of its host whose Secrets it uses for TLS to its pods, if it names none itself. */
  podTls: Rule | undefined;
  /** The backend on the same host that answers an auth URL at `$host`. */
  authBackend: string | undefined;
  /** For a canary, the rule that it takes a share of. */
  main: Rule | undefined;
  /** The server snippets that hold for it. */
  serverSnippets: readonly Snippet[];
  /** The path as its host matches it, where a snippet depends on that. */
  matched: PathMatch | undefined;
  /** Its snippets search the locations again, on a proxy that cannot route again and a host that has no other rule. */
  searchesItself: boolean;
  closed: boolean;
}

/** The proxy's other answers reveal nothing, so they have none of their Ingress's protections. */
export function hasOwnSettings({ service, origin }: Rule): boolean {
  return service !== undefined || origin === 'root';
}

const beginsWith = ({ written }: Rule, paths: readonly string[] = []) => paths.some((path) => written.startsWith(path));

export function skipsAuth(rule: Rule): boolean {
  const { noAuthPaths, nginxHabits } = rule.settings;
  return nginxHabits ? beginsWith(rule, noAuthPaths) : isUnder(rule.path, noAuthPaths);
}

export function skipsHttpsRedirect(rule: Rule): boolean {
  return beginsWith(rule, rule.ingress.settings.noRedirectPaths);
}

export function constantsOf({ rule }: PlacedRule): Constants {
  const { namespace, name } = rule.ingress.ref;
  return {
    namespace: safeName(namespace),
    ingress_name: safeName(name),
    service_name: safeName(rule.service?.name ?? 'none'),
    service_port: safeName(rule.service?.port ?? 'none'),
  };
}
