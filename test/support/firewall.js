import { existsSync, readdirSync } from 'node:fs';
import { eventually } from './eventually.js';
import { startProcess } from './processes.js';
import { FAIRLEAD } from './programs.js';

export const CORE_RULES = '/usr/share/modsecurity-crs';
/** The request with which the Core Rule Set's manual has its users try it. */
export const TEST_REQUEST = '/?exec=/bin/bash';
/** The Core Rule Set holds their absence against a client. */
export const BROWSER = { 'user-agent': 'Mozilla/5.0', accept: '*/*' };

const hasLibrary = () =>
  existsSync('/usr/lib') && readdirSync('/usr/lib').some((name) => existsSync(`/usr/lib/${name}/libmodsecurity.so.3`));

/** For `test.skipIf`. In CI nothing may skip. */
export function lacksFirewall(...files) {
  const lacking = !hasLibrary() || ![CORE_RULES, ...files].every((path) => existsSync(path));
  if (lacking && process.env.CI) throw new Error(`CI needs libmodsecurity3, ${[CORE_RULES, ...files].join(', ')}`);
  return lacking;
}

export const entriesIn = (output) =>
  output
    .split('\n')
    .slice(0, -1)
    .flatMap((line) => (line.startsWith('{') ? JSON.parse(line) : []));

/** Starts `fairlead waf`, and waits until it listens. */
export async function startFirewall(...flags) {
  const agent = startProcess(process.execPath, [FAIRLEAD, 'waf', ...flags]);
  await eventually(() => agent.child.exitCode !== null || agent.output.includes('is ready'), { timeout: 60_000 });
  if (agent.child.exitCode !== null) throw new Error(`the firewall did not start:\n${agent.output}`);
  return agent;
}
