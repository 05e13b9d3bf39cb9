import { existsSync, readFileSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { type Credentials, connection } from './login/connection.ts';

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

/** The given kubeconfig, else the pod's service account, else the usual kubeconfig. */
export async function findCredentials(kubeconfig: string | undefined): Promise<Credentials> {
  if (kubeconfig) return fromKubeconfig([kubeconfig]);
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port, KUBECONFIG } = process.env;
  if (host && existsSync(join(SERVICE_ACCOUNT, 'token'))) {
    const read = (name: string): string => readFileSync(join(SERVICE_ACCOUNT, name), 'utf8').trim();
    return connection({
      server: `https://${isIPv6(host) ? `[${host}]` : host}:${port ?? 443}`,
      namespace: read('namespace'),
      tls: () => ({ ca: read('ca.crt') }),
      login: async () => ({ token: read('token') }),
    });
  }
  const usual = KUBECONFIG || join(homedir(), '.kube', 'config');
  const present = usual.split(delimiter).filter((path) => existsSync(path));
  if (present.length > 0) return fromKubeconfig(present);
  throw new Error(`this is not a pod, and ${usual} does not exist: give --kubeconfig FILE or --manifests PATH`);
}

/** Loaded on demand, because a controller in a pod has no use for it. */
async function fromKubeconfig(paths: string[]): Promise<Credentials> {
  return connection((await import('./login/context.ts')).currentContext(paths));
}
