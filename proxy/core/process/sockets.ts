import { randomBytes } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { chmodSync, chownSync, lstatSync, renameSync } from 'node:fs';
import { isIP } from 'node:net';
import { dirname } from 'node:path';
import type { BindConfig } from '../../config/bind.ts';
import { ConfigError, type Place } from '../../config/diagnostics.ts';
import { describeFileError } from '../../config/files.ts';
import type { GlobalConfig } from '../../config/global.ts';
import { type Address, formatAddress, isAbstract, isUdp } from '../../io/address.ts';
import { driver } from '../../io/chosen-driver.ts';
import { adoptDatagrams, bindDatagrams } from '../../io/datagrams.ts';
import type { ListenHandle } from '../../io/handles.ts';
import { hasSystemCalls } from '../../io/kernel/libc.ts';
import { withOptions } from '../../io/kernel/sockets.ts';
import { canShare } from '../listeners.ts';
import { accountId } from './accounts.ts';
import type { ProcessGlobals } from './settings.ts';

export interface SocketSpec {
  address: Address;
  bind: Pick<BindConfig, 'v6only' | 'permissions' | 'socket'> & { place: Place | null };
  /** The same socket, as the process that this one replaces has handed it over. */
  handed?: number | undefined;
}

export class BindError extends ConfigError {
  readonly spec: SocketSpec;
  readonly inUse: boolean;

  constructor(spec: SocketSpec, cause: unknown) {
    super(`cannot bind socket ${formatAddress(spec.address)}: ${describeFileError(cause)}`);
    this.spec = spec;
    this.inUse = (cause as NodeJS.ErrnoException).code === 'EADDRINUSE';
  }
}

export interface BoundSocket {
  handle: ListenHandle;
  /** Puts a Unix socket at its path, in place of whatever socket was there. Until then, closing leaves no trace. */
  publish(): void;
}

const MAX_PATH = 107;

/** Binds each address, or none of them. */
export async function bindAll(
  specs: Iterable<[string, SocketSpec]>,
  global: GlobalConfig,
): Promise<Map<string, BoundSocket>> {
  const bound = new Map<string, BoundSocket>();
  for (const [key, spec] of specs) {
    try {
      bound.set(key, await bindOne(spec, global));
    } catch (error) {
      for (const { handle } of bound.values()) handle.close();
      throw new BindError(spec, error);
    }
  }
  return bound;
}

/** For a socket that has no file. */
function bindHandle(address: Address, { bind, handed }: SocketSpec, global: GlobalConfig): ListenHandle {
  if (address.kind === 'fd' && address.quic) return adoptDatagrams('', address.fd);
  if (handed !== undefined) {
    return isUdp(address) ? adoptDatagrams(address.host, handed) : driver.bind({ kind: 'fd', fd: handed }, bind);
  }
  const sharing = { reusePort: Number(canShare(address, global)) };
  const options = { v6only: bind.v6only, setup: hasSystemCalls() ? withOptions(bind.socket, sharing) : null };
  return isUdp(address) ? bindDatagrams(address, options) : driver.bind(address, options);
}

async function bindOne(spec: SocketSpec, global: GlobalConfig): Promise<BoundSocket> {
  const { address, bind } = spec;
  const { unixBind } = global.process;
  const path = socketFile(address, unixBind);
  if (path === null) return { handle: bindHandle(await resolveHost(address), spec, global), publish() {} };
  if (lstatSync(path, { throwIfNoEntry: false })?.isSocket() === false) throw new Error('another file is in its place');
  // libuv reports a missing folder as "permission denied".
  lstatSync(dirname(path));
  // Under a draft name, nobody can connect before the mode is set, and closing never unlinks a successor's socket.
  const draft = `${dirname(path)}/.${randomBytes(4).toString('base64url')}`;
  if (Math.max(Buffer.byteLength(draft), Buffer.byteLength(path)) > MAX_PATH) throw new Error('the path is too long');
  const handle = driver.bind({ kind: 'unix', path: draft, socketType: null }, bind);
  try {
    setPermissions(draft, { ...unixBind, ...bind.permissions });
  } catch (error) {
    handle.close();
    throw error;
  }
  return { handle, publish: () => renameSync(draft, path) };
}

function socketFile(address: Address, { prefix = '' }: ProcessGlobals['unixBind']): string | null {
  return address.kind === 'unix' && !isAbstract(address.path) ? prefix + address.path : null;
}

/** For a socket that stays through a reload, whose line may have changed. */
export function refreshPermissions({ address, bind }: SocketSpec, unixBind: ProcessGlobals['unixBind']): void {
  const path = socketFile(address, unixBind);
  if (path === null || !lstatSync(path, { throwIfNoEntry: false })) return;
  setPermissions(path, { ...unixBind, ...bind.permissions });
}

function setPermissions(path: string, { mode, user, group }: BindConfig['permissions']): void {
  if (user || group) chownSync(path, user ? accountId('user', user) : -1, group ? accountId('group', group) : -1);
  if (mode !== undefined) chmodSync(path, mode);
}

async function resolveHost(address: Address): Promise<Address> {
  if (address.kind !== 'inet' || isIP(address.host) || address.host === 'localhost') return address;
  return { ...address, host: (await lookup(address.host, { family: address.family })).address };
}
