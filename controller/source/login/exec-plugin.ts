import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { z } from 'zod';
import type { Login } from './connection.ts';
import { type Cluster, type Exec, type User, authorityOf } from './kubeconfig.ts';

/** Long enough for someone to log in with a browser. */
const TIMEOUT_MS = 300_000;

const field = z.string().nullish();
const CREDENTIAL = z.object({
  status: z.object({ token: field, clientCertificateData: field, clientKeyData: field, expirationTimestamp: field }),
});

function clusterInfo(cluster: Cluster): object {
  return {
    server: cluster.server,
    'tls-server-name': cluster['tls-server-name'],
    'insecure-skip-tls-verify': cluster['insecure-skip-tls-verify'],
    'certificate-authority-data': authorityOf(cluster)?.toString('base64'),
    'proxy-url': cluster['proxy-url'],
    config: cluster.extensions?.find(({ name }) => name === 'client.authentication.k8s.io/exec')?.extension ?? null,
  };
}

/** Runs a credential plugin. What it says on stderr is for the user, and what it prints on stdout is never shown. */
export async function runPlugin(exec: Exec, cluster: Cluster, user: User): Promise<Login & { expiresAt?: number }> {
  if (!exec.command) throw new Error(`${user.file}: the user's exec names no command`);
  const problem = (cause: string): Error => new Error(`the credential plugin ${exec.command} of ${user.file} ${cause}`);
  const interactive = exec.interactiveMode !== 'Never' && process.stdin.isTTY === true;
  if (exec.interactiveMode === 'Always' && !interactive) throw problem('needs a terminal');
  const spec = { interactive, cluster: exec.provideClusterInfo ? clusterInfo(cluster) : undefined };
  const env = {
    ...process.env,
    ...Object.fromEntries((exec.env ?? []).map(({ name, value = '' }) => [name, value])),
    KUBERNETES_EXEC_INFO: JSON.stringify({ kind: 'ExecCredential', apiVersion: exec.apiVersion, spec }),
  };
  const command = exec.command.includes('/') ? resolve(user.file, '..', exec.command) : exec.command;
  const child = spawn(command, exec.args ?? [], {
    env,
    stdio: [interactive ? 'inherit' : 'ignore', 'pipe', 'inherit'],
  });
  const timer = setTimeout(() => (child.kill('SIGKILL'), child.stdout.destroy()), TIMEOUT_MS);
  const [output, [code, signal]] = await Promise.all([text(child.stdout), once(child, 'exit')])
    .catch((error: NodeJS.ErrnoException) => {
      if (child.killed) throw problem(`did not answer within ${TIMEOUT_MS / 60_000} minutes`);
      if (error.code !== 'ENOENT') throw problem(`cannot be run: ${error.message}`);
      throw problem(`is not installed${exec.installHint ? `\n${exec.installHint}` : ''}`);
    })
    .finally(() => clearTimeout(timer));
  if (code !== 0) throw problem(`failed with ${signal ?? `exit code ${code}`}`);

  const status = parseCredential(output);
  const { token, clientCertificateData: cert, clientKeyData: key, expirationTimestamp: expiry } = status ?? {};
  if (!token && !(cert && key))
    throw problem('printed no ExecCredential with a token, or with a certificate and its key');
  return {
    token: token ?? undefined,
    ...(cert && key && { cert, key }),
    expiresAt: Date.parse(expiry ?? '') || undefined,
  };
}

function parseCredential(output: string): z.infer<typeof CREDENTIAL>['status'] | undefined {
  try {
    return CREDENTIAL.parse(JSON.parse(output)).status;
  } catch {
    return undefined;
  }
}
