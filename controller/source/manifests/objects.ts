import type { z } from 'zod';
import { RESOURCES, type ApiKind } from '../resources.ts';
import type { ObjectRef, ObjectsByKind } from '../store.ts';
import { trim } from '../trim.ts';
import { DocumentError, lineFinder, parseValue } from './documents.ts';
import { MANIFEST_SCHEMAS } from './schemas.ts';

const KINDS = Object.keys(MANIFEST_SCHEMAS) as ApiKind[];

/** The Kubernetes release that stopped serving each old version. */
const REMOVED_IN: Partial<Record<string, string>> = {
  'extensions/v1beta1': '1.22',
  'networking.k8s.io/v1beta1': '1.22',
  'discovery.k8s.io/v1beta1': '1.25',
};

/** Leaving one of these out could drop a protection, so a fault in it refuses the whole file. */
const PROTECTING: readonly ApiKind[] = ['RoutePolicy', 'ConfigMap', 'BackendTLSPolicy'];

const CLUSTER_WIDE: readonly ApiKind[] = ['IngressClass', 'GatewayClass', 'Namespace'];

/** Gateway API's older versions have the same fields. */
const OLDER_GATEWAY_API = /^gateway\.networking\.k8s\.io\/v1(alpha[23]|beta1)$/;

/** An object of a manifest, or why an API server would have refused it. */
export type Manifest = { ref: ObjectRef & { kind: ApiKind } } & (
  | { object: ObjectsByKind[ApiKind] }
  | { fault: DocumentError }
);

interface Unchecked {
  apiVersion?: unknown;
  kind?: unknown;
  items?: unknown;
  metadata?: { name?: unknown; namespace?: unknown };
}

type Path = readonly PropertyKey[];
type Fault = (path: Path, message: string) => DocumentError;

/** The objects of one document that are of a kind we use. Throws a `DocumentError` if it cannot be read. */
export function readDocument(text: string, namespace = 'default'): Manifest[] {
  const lineOf = lineFinder(text);
  return readValue(parseValue(text), {}, namespace, (path, message) => new DocumentError(lineOf(path), message));
}

function readValue(value: unknown, implied: Unchecked, namespace: string, fault: Fault): Manifest[] {
  if (value === null) return [];
  const readItems = (items: unknown[], at: Path, type: Unchecked): Manifest[] =>
    items.flatMap((item, index) =>
      readValue(item, type, namespace, (path, message) => fault([...at, index, ...path], message)),
    );
  if (Array.isArray(value)) return readItems(value, [], {});
  if (typeof value !== 'object') throw fault([], 'expected a Kubernetes object, with apiVersion and kind');
  const object: Unchecked = { ...implied, ...value };
  if (typeof object.kind !== 'string') {
    // Folders of manifests also hold values files and the like.
    if (object.metadata === undefined) return [];
    throw fault([], 'this object has no kind');
  }
  if (object.kind.endsWith('List') && Array.isArray(object.items)) {
    // The items of an API server's own lists do not repeat their type.
    const type = object.kind === 'List' ? {} : { kind: object.kind.slice(0, -4), apiVersion: object.apiVersion };
    return readItems(object.items, ['items'], type);
  }
  const spelling = object.kind.toLowerCase();
  const kind = KINDS.find((known) => known.toLowerCase() === spelling);
  if (!kind && (!/^[a-z0-9]+$/.test(spelling) || String(object.apiVersion).startsWith('fairlead.'))) {
    throw fault(['kind'], `there is no kind ${JSON.stringify(object.kind)}`);
  }
  if (!kind || isForeign(object.apiVersion)) return [];
  const manifest = readObject(kind, object, namespace, fault);
  if ('fault' in manifest && PROTECTING.includes(kind)) throw manifest.fault;
  return [manifest];
}

/** Other projects have kinds named Service and Ingress too. */
function isForeign(apiVersion: unknown): boolean {
  const group = /^(.+\..+)\//.exec(String(apiVersion))?.[1];
  return group !== undefined && !group.endsWith('.k8s.io') && !group.startsWith('fairlead.');
}

function readObject(kind: ApiKind, unchecked: Unchecked, defaultNamespace: string, fault: Fault): Manifest {
  const asText = (value: unknown): string => (['string', 'number'].includes(typeof value) ? String(value) : '');
  const name = asText(unchecked.metadata?.name);
  const namespace = CLUSTER_WIDE.includes(kind) ? '' : asText(unchecked.metadata?.namespace) || defaultNamespace;
  const ref = { kind, namespace, name };
  const refuse = (path: Path, message: string): Manifest => ({
    ref,
    fault: fault(path, `${kind} ${namespace && `${namespace}/`}${name || '(no name)'}: ${message}`),
  });
  const { apiVersion } = RESOURCES[kind];
  if (unchecked.kind !== kind) return refuse(['kind'], `the kind is spelt ${kind}`);
  const older = apiVersion.startsWith('gateway.') && OLDER_GATEWAY_API.test(asText(unchecked.apiVersion));
  if (unchecked.apiVersion !== apiVersion && !older) {
    const given = asText(unchecked.apiVersion);
    const removed = REMOVED_IN[given];
    const cause = removed ? `${given} was removed in Kubernetes ${removed}` : `apiVersion is ${given || 'missing'}`;
    return refuse(['apiVersion'], `${cause}; use ${apiVersion}`);
  }
  const result = MANIFEST_SCHEMAS[kind].safeParse(unchecked);
  if (!result.success) {
    // A misspelt field also shows as a missing one, and the spelling is the better clue.
    const { issues } = result.error;
    return refuse(...describe(issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0]!));
  }
  const object = result.data as ObjectsByKind[ApiKind];
  object.metadata.namespace = namespace;
  return { ref, object: trim(kind, object) };
}

function describe(issue: z.core.$ZodIssue): [Path, string] {
  const unknown = issue.code === 'unrecognized_keys';
  const path = unknown ? [...issue.path, ...issue.keys.slice(0, 1)] : issue.path;
  const field = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`)).join('');
  const message = issue.message.replace('Invalid input: ', '').replace('received undefined', 'but it is missing');
  return [path, `${field.slice(1)}: ${unknown ? 'unknown field' : message}`];
}
