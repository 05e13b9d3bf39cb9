import { once } from 'node:events';
import { fromConfigText } from '../../../config/diagnostics.ts';
import { identityOf } from '../../../core/process/accounts.ts';
import type { ProcessGlobals } from '../../../core/process/settings.ts';
import type { Probe } from './probe.ts';
import type { CheckResult } from './result.ts';

/** A master that is still root runs the program as the workers' user. */
function identityOfChecks(settings: ProcessGlobals): { uid?: number | undefined; gid?: number | undefined } {
  if (process.getuid?.() !== 0) return {};
  const { uid, gid } = identityOf(settings);
  return { uid: uid ?? undefined, gid: gid ?? undefined };
}

/** Runs the backend's `external-check command`; `active` is the number of the server's streams. */
export async function runExternal(probe: Probe, active: number): Promise<CheckResult> {
  const { spawn } = await import('node:child_process');
  const { server, config } = probe;
  const proxy = server.backend.config;
  const { address, connection, tls } = server.config;
  const listener = proxy.binds[0]?.addresses[0];
  const proxyHost = listener?.kind === 'inet' ? listener.host : listener?.kind === 'unix' ? listener.path : '';
  const proxyPort = listener?.kind === 'inet' ? `${listener.port}` : '';
  const host = address.kind === 'unix' ? address.path : (server.status.host ?? '');
  const port = address.kind === 'unix' ? '' : `${server.status.port}`;
  const env = {
    ...(config.global.backends.externalChecks === 'preserve-env' ? Object.fromEntries(config.environment) : {}),
    PATH: fromConfigText(proxy.backend.externalPath),
    HAPROXY_PROXY_NAME: proxy.name,
    HAPROXY_PROXY_ID: `${config.idOf(proxy)}`,
    HAPROXY_PROXY_ADDR: proxyHost,
    HAPROXY_PROXY_PORT: proxyPort,
    HAPROXY_SERVER_NAME: server.name,
    HAPROXY_SERVER_ID: `${server.id}`,
    HAPROXY_SERVER_ADDR: host,
    HAPROXY_SERVER_PORT: port,
    HAPROXY_SERVER_MAXCONN: `${server.status.maxconn}`,
    HAPROXY_SERVER_CURCONN: `${active}`,
    HAPROXY_SERVER_SSL: tls.enabled ? '1' : '0',
    HAPROXY_SERVER_PROTO: proxy.mode === 'x-udp' ? 'udp' : proxy.mode === 'tcp' ? 'tcp' : (connection.protocol ?? 'h1'),
  };
  const args = [proxyHost || 'NOT_USED', proxyPort || 'NOT_USED', host, port];
  const child = spawn(fromConfigText(proxy.backend.externalCommand ?? ''), args, {
    ...identityOfChecks(config.global.process),
    env,
    stdio: 'ignore',
  });
  const exited = once(child, 'exit').then(
    ([code]): CheckResult => ({ status: code === 0 ? 'PROCOK' : 'PROCERR', code: (code as number | null) ?? 1 }),
    (error: Error): CheckResult => ({ status: 'PROCERR', code: 255, info: error.message }),
  );
  const result = await Promise.race([exited, probe.change()]);
  if (result) return result;
  child.kill('SIGKILL');
  return { status: 'PROCTOUT' };
}
