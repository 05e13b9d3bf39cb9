import { call, tryCall } from './libc.ts';

/** Those that `setcap` can keep, with the kernel's numbers. */
const CAPABILITIES = { cap_net_bind_service: 10, cap_net_admin: 12, cap_net_raw: 13, cap_sys_admin: 21 } as const;

export type Capability = keyof typeof CAPABILITIES;
export const CAPABILITY_NAMES = Object.keys(CAPABILITIES) as Capability[];

const CAPABILITY_VERSION = 0x2008_0522;
const CAP_SYS_CHROOT = 18;
const PR_SET_PDEATHSIG = 1;
const PR_SET_DUMPABLE = 4;
const PR_SET_KEEPCAPS = 8;
const PR_SET_NO_NEW_PRIVS = 38;
const SIGKILL = 9;
const RLIMIT_CORE = 4;
const RLIMIT_NOFILE = 7;

/** The effective, permitted and inheritable sets: first their low halves, then their high ones. */
function capabilitySets(): Uint32Array {
  const sets = new Uint32Array(6);
  call('capget', Uint32Array.of(CAPABILITY_VERSION, 0), sets);
  return sets;
}

export const mayChangeRoot = (): boolean => (capabilitySets()[0]! & (1 << CAP_SYS_CHROOT)) !== 0;

/** Call it before leaving root, and `keepOnly` afterwards. */
export function keepCapabilities(): void {
  call('prctl', PR_SET_KEEPCAPS, 1, 0, 0, 0);
}

/** Capabilities belong to a thread. This one makes all the sockets. */
export function keepOnly(names: readonly Capability[]): void {
  const bits = names.reduce((all, name) => all | (1 << CAPABILITIES[name]), 0) & capabilitySets()[1]!;
  call('capset', Uint32Array.of(CAPABILITY_VERSION, 0), Uint32Array.of(bits, bits, 0, 0, 0, 0));
}

/** Programs started from here on gain nothing from a setuid bit. */
export function forbidNewPrivileges(): void {
  call('prctl', PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
}

/** A change of user undoes this. */
export function dieWithParent(): void {
  call('prctl', PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0);
}

function limitsOf(resource: number): [soft: bigint, hard: bigint] {
  const limits = new BigUint64Array(2);
  call('prlimit', 0, resource, null, limits);
  return [limits[0]!, limits[1]!];
}

/** A change of user undoes this. */
export function allowCoreDumps(): void {
  const [, hard] = limitsOf(RLIMIT_CORE);
  tryCall('prlimit', 0, RLIMIT_CORE, BigUint64Array.of(hard, hard), null);
  call('prctl', PR_SET_DUMPABLE, 1, 0, 0, 0);
}

export const descriptorLimit = (): number => Number(limitsOf(RLIMIT_NOFILE)[0]);

/** Throws if that takes a higher hard limit, and the process may not raise it. */
export function limitDescriptors(count: number): void {
  const [, hard] = limitsOf(RLIMIT_NOFILE);
  const soft = BigInt(count);
  call('prlimit', 0, RLIMIT_NOFILE, BigUint64Array.of(soft, soft > hard ? soft : hard), null);
}
