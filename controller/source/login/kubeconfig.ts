import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { type Document, parseAllDocuments } from 'yaml';
import { z } from 'zod';
import { decode } from '../manifests/documents.ts';

/** kubectl writes null and the empty string for what is not set. */
const optional = <T extends z.ZodType>(type: T) =>
  z.preprocess((value) => (value === null || value === '' ? undefined : value), type.optional());
const text = optional(z.union([z.string(), z.number().transform(String)], 'expected text'));
/** kubectl reads YAML 1.1, in which `yes` and `off` are booleans. */
const flag = optional(z.union([z.boolean(), z.stringbool()]));
const named = <T extends z.ZodRawShape>(shape: T) => optional(z.array(z.object({ name: text, ...shape })));

const CLUSTER = z.object({
  server: text,
  'certificate-authority': text,
  'certificate-authority-data': text,
  'insecure-skip-tls-verify': flag,
  'tls-server-name': text,
  'proxy-url': text,
  extensions: named({ extension: z.unknown() }),
});

const EXEC = z.object({
  apiVersion: text,
  command: text,
  args: optional(z.array(z.string())),
  env: optional(z.array(z.object({ name: z.string(), value: text }))),
  installHint: text,
  provideClusterInfo: flag,
  interactiveMode: text,
});

const USER = z.object({
  token: text,
  tokenFile: text,
  'token-file': text,
  username: text,
  password: text,
  'client-certificate': text,
  'client-certificate-data': text,
  'client-key': text,
  'client-key-data': text,
  as: text,
  'as-uid': text,
  'as-groups': optional(z.array(z.string())),
  'as-user-extra': optional(z.record(z.string(), z.array(z.string()))),
  exec: optional(EXEC),
  'auth-provider': optional(z.object({ name: text, config: optional(z.record(z.string(), text)) })),
});

const FILE = z.object({
  'current-context': text,
  contexts: named({ context: optional(z.object({ cluster: text, user: text, namespace: text })) }),
  clusters: named({ cluster: optional(CLUSTER) }),
  users: named({ user: optional(USER) }),
});

/** `file` is where the entry stands. Its relative paths start from that file's folder. */
export type Cluster = z.infer<typeof CLUSTER> & { server: string; file: string };
export type User = z.infer<typeof USER> & { name: string | undefined; file: string };
export type Exec = z.infer<typeof EXEC>;

/** The file's first document, or undefined if it is empty. */
export function readDocument(path: string): Document | undefined {
  // Without pretty errors, no line of the file, which may be a token, is quoted.
  const options = { prettyErrors: false, merge: true, uniqueKeys: false };
  const [document] = parseAllDocuments(decode(readFileSync(path)), options);
  if (document?.errors[0]) throw document.errors[0];
  return document;
}

function readFile(path: string): z.infer<typeof FILE> & { file: string } {
  try {
    const { data, error } = FILE.safeParse(readDocument(path)?.toJS() ?? {});
    if (data) return { ...data, file: resolve(path) };
    throw new Error(
      error.issues.map(({ path: at, message }) => `${at.join('.') || 'the file'}: ${message}`).join('; '),
    );
  } catch (error) {
    throw new Error(`cannot read the kubeconfig ${path}: ${(error as Error).message}`);
  }
}

/** Merges files as kubectl does: the first to set the current context, or to have an entry of some name, wins. */
export function readKubeconfig(paths: string[]): { cluster: Cluster; user: User; namespace: string } {
  const files = paths.map(readFile);
  const problem = (cause: string): Error => new Error(`${paths.join(', ')}: ${cause}`);
  const current = files.find((file) => file['current-context'])?.['current-context'];
  if (!current) throw problem('there is no current-context; set one with `kubectl config use-context`');
  const context = files.flatMap(({ contexts = [] }) => contexts).find(({ name }) => name === current)?.context;
  if (!context) throw problem(`the current context ${JSON.stringify(current)} is not defined`);
  const cluster = files
    .flatMap(({ clusters = [], file }) => clusters.map((entry) => ({ ...entry.cluster, name: entry.name, file })))
    .find(({ name }) => name === context.cluster);
  if (!cluster?.server) throw problem('the current context names no cluster with a server');
  const user = files
    .flatMap(({ users = [], file }) => users.map((entry) => ({ ...entry.user, name: entry.name, file })))
    .find(({ name }) => name === context.user);
  return {
    cluster: { ...cluster, server: cluster.server },
    user: user ?? { name: context.user, file: cluster.file },
    namespace: context.namespace ?? 'default',
  };
}

/** The content of a pair of fields such as `client-key` and `client-key-data`. */
export function contentOf({ file }: { file: string }, path: string | undefined, base64?: string): Buffer | undefined {
  if (base64) return Buffer.from(base64, 'base64');
  return path ? readFileSync(resolve(file, '..', path)) : undefined;
}

export function authorityOf(cluster: Cluster): Buffer | undefined {
  return contentOf(cluster, cluster['certificate-authority'], cluster['certificate-authority-data']);
}
