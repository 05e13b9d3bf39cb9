// What a process gives up before it serves: its root folder, its user and its capabilities.
import { accessSync, mkdirSync, statSync } from 'node:fs';
import { setPriority } from 'node:os';
import type { Config } from '../config/config.ts';
import { ConfigError } from '../config/diagnostics.ts';
import { describeFileError } from '../config/files.ts';
import type { Identity } from '../core/process/accounts.ts';
import { preloadsOf } from '../core/process/preloads.ts';
import type { ProcessGlobals } from '../core/process/settings.ts';
import { say } from '../io/console.ts';
import { call, hasSystemCalls } from '../io/kernel/libc.ts';
import {
  allowCoreDumps,
  descriptorLimit,
  dieWithParent,
  forbidNewPrivileges,
  keepCapabilities,
  keepOnly,
  limitDescriptors,
} from '../io/kernel/privileges.ts';
import { keepSystemFiles, residentBytes } from '../io/system-files.ts';

export function givesUpRights({ uid, gid }: Identity, { root }: ProcessGlobals): boolean {
  return uid !== null || gid !== null || root !== null;
}

/** The proxy can serve without these, so a refusal only warns, except under `strict-limits`. */
function applyLimits({ descriptors, mostDescriptors, priority, strictLimits }: ProcessGlobals): void {
  const attempt = (what: string, work: () => void, isStrict = false): void => {
    try {
      work();
    } catch (error) {
      const message = `cannot set ${what}: ${describeFileError(error)}`;
      if (isStrict) throw new ConfigError(message);
      say('warning', message);
    }
  };
  if (priority !== null) attempt(`the priority ${priority}`, () => setPriority(priority));
  if (descriptors + mostDescriptors === 0) return;
  const count = Math.min(descriptors || descriptorLimit(), mostDescriptors || Infinity);
  attempt(`the limit of ${count} descriptors`, () => limitDescriptors(count), strictLimits);
}

/** For `chroot auto`. HAProxy uses a folder that it has removed, but there Node cannot start a thread. */
export const EMPTY_ROOT = '/run/fairlead-empty';

/** Throws a ConfigError unless the workers will find their root. */
export function prepareRoot(root: string | null): void {
  try {
    if (root === EMPTY_ROOT) mkdirSync(root, { recursive: true, mode: 0o555 });
    if (root !== null && !statSync(root).isDirectory()) throw new Error('it is not a folder');
  } catch (error) {
    throw rootError(root, error);
  }
}

const rootError = (root: string | null, cause: unknown): ConfigError =>
  new ConfigError(`cannot chroot to '${root}': ${describeFileError(cause)}`);

function changeRoot(root: string): void {
  // The time zone is read when it is first needed.
  new Date().toString();
  try {
    call('chroot', root);
    process.chdir('/');
  } catch (error) {
    throw rootError(root, error);
  }
}

function switchUser({ uid, gid }: Identity, { capabilities, root }: ProcessGlobals): void {
  if (uid === null && gid === null) return;
  const keeps = capabilities.length > 0 && !!uid;
  if (keeps) keepCapabilities();
  if (process.getuid?.() === 0) process.setgroups?.([]);
  if (gid !== null) process.setgid?.(gid);
  if (uid !== null) process.setuid?.(uid);
  if (keeps) keepOnly(capabilities);
  try {
    if (root === null) accessSync(process.argv[1]!);
  } catch {
    say('warning', `user ${uid} cannot read '${process.argv[1]}', so parts that load on demand will fail`);
  }
}

export async function confine(role: 'worker' | 'master', config: Config, identity: Identity): Promise<void> {
  const settings = config.global.process;
  const isConfined = givesUpRights(identity, settings);
  if (role === 'worker') applyLimits(settings);
  // Asked first, because the answer takes a package that is out of reach afterwards.
  const canCall = isConfined && hasSystemCalls();
  if (settings.root !== null) {
    for (const load of Object.values(preloadsOf(config, role))) await load();
    keepSystemFiles(residentBytes);
    changeRoot(settings.root);
  }
  switchUser(identity, settings);
  if (canCall && !settings.allowsSetuid) forbidNewPrivileges();
  if (canCall && role === 'worker') dieWithParent();
  if (settings.dumpable) allowCoreDumps();
}
