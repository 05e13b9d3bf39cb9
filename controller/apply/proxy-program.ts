import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { PlanOptions } from '../plan.ts';

export type Engine = PlanOptions['engine'];

/** What the proxy said to a config. */
export interface Verdict {
  accepted: boolean;
  messages: string;
  /** The process that checked the config died of it. */
  died?: boolean;
}

/** The command that starts the proxy, or undefined if stock HAProxy is not installed here. */
export function proxyCommand(engine: Engine): [string, ...string[]] | undefined {
  // This module runs from dist/.
  if (engine === 'fairlead')
    return [process.execPath, fileURLToPath(new URL('../bin/fairlead-proxy.js', import.meta.url))];
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/local/sbin', '/usr/sbin'];
  const program = folders.map((folder) => join(folder, 'haproxy')).find((path) => existsSync(path));
  return program === undefined ? undefined : [program];
}

/** Undefined if the proxy speaks QUIC, or if there is no program to ask. The config serves either kind. */
export async function whyNoQuic(engine: Engine): Promise<string | undefined> {
  const [program, ...first] = proxyCommand(engine) ?? [];
  if (!program) return undefined;
  const banner = await new Promise<string>((resolve) => {
    execFile(program, [...first, '-vv'], { timeout: 120_000 }, (_error, stdout) => resolve(stdout));
  });
  if (!/ -QUIC\s/.test(banner)) return undefined;
  return /^QUIC : no \((.*)\)$/m.exec(banner)?.[1] ?? `${program} was built without QUIC`;
}

/** Asks a new process, whose memory is given back when it ends. Undefined if there is no program to ask. */
export async function checkOffline(engine: Engine, path: string, localPeer?: string): Promise<Verdict | undefined> {
  const command = proxyCommand(engine);
  if (!command) return undefined;
  const [program, ...first] = command;
  const args = [...first, '-c', '-f', path, ...(localPeer ? ['-L', localPeer] : [])];
  return new Promise((resolve) => {
    execFile(program, args, { maxBuffer: 2 ** 26, timeout: 120_000 }, (error, stdout, stderr) =>
      resolve({ accepted: !error, messages: stderr + stdout || (error?.message ?? ''), died: Boolean(error?.signal) }),
    );
  });
}

/**
 * What the proxy runs until the first sync. Every real config then arrives by `reload`, so one that is refused at
 * start-up gets the same answer as any other. It listens on no port; HAProxy only needs some listener to start.
 */
export function idleConfig(masterSocket: string, workers: number): Buffer {
  const socket = `${masterSocket}.idle`.replaceAll(/[\s"'#\\]/g, '\\$&');
  return Buffer.from(
    [
      '# Fairlead has not finished its first sync.',
      'global',
      `  nbthread ${workers}`,
      'frontend idle',
      `  bind unix@${socket}`,
      '  timeout client 1s',
      '',
    ].join('\n'),
  );
}
