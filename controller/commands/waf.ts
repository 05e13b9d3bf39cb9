import { once } from 'node:events';
import { lstatSync, rmSync } from 'node:fs';
import { createServer, type IncomingMessage } from 'node:http';
import type { ListenOptions, Server } from 'node:net';
import { adminSocketOf } from '../model/firewall.ts';
import { createLog } from '../report/log.ts';
import { pause } from '../source/backoff.ts';
import { Agent } from '../waf/agent.ts';
import { InspectorPool } from '../waf/pool.ts';
import { RuleFiles } from '../waf/rule-files.ts';
import { createSpopServer } from '../waf/spop-server.ts';
import type { WafFlags } from './flags.ts';

async function listen(server: Server, address: ListenOptions, flag: string): Promise<void> {
  // A run that was killed leaves its socket behind.
  if (address.path && lstatSync(address.path, { throwIfNoEntry: false })?.isSocket()) rmSync(address.path);
  await once(server.listen(address), 'listening').catch((error: Error) => {
    throw new Error(`cannot open the address of ${flag}: ${error.message}`);
  });
}

async function adminAnswer(agent: Agent, { url = '' }: IncomingMessage): Promise<[status: number, body: string]> {
  if (url === '/healthz') return [200, 'ok\n'];
  if (url === '/metrics') return [200, await agent.report.registry.metrics()];
  if (!url.startsWith('/check/')) return [404, 'not found\n'];
  const refusal = await agent.refusalOf(url.slice('/check/'.length));
  return refusal === undefined ? [200, 'ok\n'] : [422, `${refusal}\n`];
}

function createAdminServer(agent: Agent): Server {
  return createServer((request, response) => {
    void adminAnswer(agent, request)
      .catch((error: Error) => [500, `${error.message}\n`] as const)
      .then(([status, body]) => response.writeHead(status, { 'content-type': 'text/plain' }).end(body));
  });
}

/** The firewall's SPOE agent. It runs until SIGTERM or SIGINT, or until a parent that gave it a channel has gone. */
export async function waf(flags: WafFlags): Promise<void> {
  const { logger } = createLog(flags);
  const pool = new InspectorPool({ ...flags, deadline: flags.deadline * 1000 }, logger);
  const agent = new Agent(pool, new RuleFiles(flags.rulesDir, flags.rules), logger);
  const [server, admin] = [createSpopServer((...asked) => agent.answer(...asked)), createAdminServer(agent)];
  const stop = Promise.race(['SIGTERM', 'SIGINT', 'disconnect'].map((name) => once(process, name)));
  try {
    const version = await pool.start().catch((error: Error) => {
      throw new Error(`the firewall cannot start: ${error.message}. It needs libmodsecurity3 and modsecurity-crs.`);
    });
    const refusal = await agent.refusalOf('');
    if (refusal !== undefined) throw new Error(`${flags.rules} does not load: ${refusal}`);
    const adminAddress = flags.admin ?? (flags.listen.path && { path: adminSocketOf(flags.listen.path) });
    if (adminAddress) await listen(admin, adminAddress, '--admin');
    await listen(server, flags.listen, '--listen');
    logger.info({ version }, 'the firewall is ready');
    process.send?.('ready');
    await stop;
    await pause(flags.shutdownDelay * 1000);
  } finally {
    server.close();
    admin.close();
    pool.stop();
  }
}
