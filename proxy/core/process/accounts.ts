import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { ConfigError } from '../../config/diagnostics.ts';
import type { ProcessGlobals } from './settings.ts';

function findId(read: () => string, name: string): number | undefined {
  try {
    const entry = read()
      .split('\n')
      .find((line) => line.startsWith(`${name}:`));
    return entry === undefined ? undefined : Number(entry.split(':')[2]);
  } catch {
    return undefined;
  }
}

/** The id of a user or group given by name or number. `getent` also knows the accounts of LDAP and its kin. */
export function accountId(kind: 'user' | 'group', name: string): number {
  if (/^\d+$/.test(name)) return Number(name);
  const database = kind === 'user' ? 'passwd' : 'group';
  const id =
    findId(() => readFileSync(`/etc/${database}`, 'utf8'), name) ??
    findId(() => execFileSync('getent', ['--', database, name], { encoding: 'utf8', timeout: 5000 }), name);
  if (id === undefined) throw new ConfigError(`there is no ${kind} named '${name}' on this system`);
  return id;
}

export interface Identity {
  uid: number | null;
  gid: number | null;
}

export function identityOf({ user, group }: ProcessGlobals): Identity {
  return {
    uid: user === null ? null : accountId('user', user),
    gid: group === null ? null : accountId('group', group),
  };
}
