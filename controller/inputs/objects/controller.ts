import type { Servers } from '../../model/servers.ts';
import type { PlanOptions } from '../../plan.ts';

/** Where the proxy reaches the controller beside it. */
export function controllerServers({ bindAddress, healthPort }: PlanOptions): Servers {
  const address = bindAddress && bindAddress !== '0.0.0.0' && bindAddress !== '::' ? bindAddress : '127.0.0.1';
  return { endpoints: [{ address, port: healthPort, terminating: false }] };
}
