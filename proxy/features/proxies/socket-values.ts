// The arguments of the socket options that `bind`, `server` and `source` have in common.
import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Scope } from '../../config/scope.ts';
import { requireSystemCalls, tunesWithSystemCalls } from '../../config/system-calls.ts';
import type { Capability } from '../../io/kernel/privileges.ts';
import { MAX_MD5_KEY, type SocketOptions } from '../../io/kernel/socket-options.ts';

/** The kernel's limit for the names of interfaces and of congestion algorithms. */
const MAX_NAME = 15;

function readWord(args: Args, keyword: string, what: string, longest: number): string {
  const word = args.next(what);
  if (word === '' || word.length > longest)
    throw new ConfigError(`'${keyword}' expects ${what} of 1 to ${longest} bytes`);
  requireSystemCalls(keyword);
  return word;
}

export const readInterface = (args: Args): string => readWord(args, 'interface', 'a name', MAX_NAME);

export function readNamespace(args: Args): string {
  const name = readWord(args, 'namespace', 'a name', 255);
  if (name.includes('/')) throw new ConfigError(`'${name}' is not the name of a namespace, as 'ip netns' lists them`);
  return name;
}

/** The options, or none if they cannot be set. */
export function tuning(keyword: string, scope: Scope, options: SocketOptions): SocketOptions {
  return tunesWithSystemCalls(keyword, scope) ? options : {};
}

export function warnWithoutCapability(keyword: string, anyOf: readonly Capability[], scope: Scope): void {
  const { user, capabilities } = scope.global.process;
  if (user === null || user === 'root' || user === '0' || anyOf.some((name) => capabilities.includes(name))) return;
  scope.warn(`'${keyword}' will fail under the user '${user}' without 'setcap ${anyOf[0]}' in the 'global' section`);
}

export interface OptionRow {
  name: string;
  args: string;
  doc: string;
  read(args: Args, scope: Scope): SocketOptions;
}

export const OPTIONS_OF_BOTH_SIDES: readonly OptionRow[] = [
  {
    name: 'tcp-ut',
    args: '<time>',
    doc: 'Gives up a connection whose data stays unacknowledged for this long.',
    read: (args, scope) => tuning('tcp-ut', scope, { userTimeout: args.time() }),
  },
  {
    name: 'tcp-md5sig',
    args: '<password>',
    doc: 'Signs every TCP segment, and ignores those without the signature (RFC 2385).',
    read: (args) => ({ md5Key: readWord(args, 'tcp-md5sig', 'a password', MAX_MD5_KEY) }),
  },
  {
    name: 'cc',
    args: '<algorithm>',
    doc: "Chooses the kernel's congestion control, such as `bbr`.",
    read: (args) => ({ congestion: readWord(args, 'cc', 'a name', MAX_NAME) }),
  },
];
