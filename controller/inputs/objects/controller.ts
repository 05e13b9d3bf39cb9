import type { Servers } from '../../model/servers.ts';
import type { PlanOptions } from '../../plan.ts';

/** Where the proxy reaches the controller beside it. */
export function controllerServers({ bindAddress, healthAddress, healthPort }: PlanOptions): Servers {
  const bound = healthAddress ?? bindAddress;
  const address = bound && bound !== '0.0.0.0' && bound !== '::' ? bound : '127.0.0.1';
  return { endpoints: [{ address, port: healthPort, terminating: false }] };
}
