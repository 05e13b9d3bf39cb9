import { ConfigError } from '../../../config/diagnostics.ts';
import type { ProxyKeyword } from '../../../config/keywords.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { Scope } from '../../../config/scope.ts';
import { didYouMean } from '../../../config/suggest.ts';
import { appendRule, Verdict } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import { compileFormat, compileText, requireCondition } from '../../../expressions/compile.ts';
import { flagRow, noteNamedServer, settingRow } from '../rows.ts';
import type { Server } from '../server.ts';
import { backendOf, claimOf } from '../stream-claim.ts';

export function ignoresPersistence({ backendState }: Stream): boolean {
  return backendState !== null && backendState.ignoresPersistence;
}

/** Whether `use-server`, a cookie or a stick rule has chosen a server. */
export function hasTarget({ backendState }: Stream): boolean {
  return backendState !== null && backendState.target !== null;
}

/** Sends the stream to this server, unless it is down and persistence is not forced. */
export function stickTo(stream: Stream, server: Server | undefined): boolean {
  const claim = claimOf(stream);
  if (!server || !(server.isUp || claim.forced || stream.backend.backend.persistsWhenDown)) return false;
  claim.target = server;
  return true;
}

/** What a stick table keeps of a server besides its id. */
export function serverKey({ name, status: { host, port } }: Server, by: 'name' | 'addr'): string {
  return by === 'name' ? name : `${host ?? ''}:${port}`;
}

/** `stickTo` for a server as a stick table knows it: by its key if there is such a server, else by its id. */
export function preferServer(stream: Stream, { id, key }: { id?: number; key?: string }, by: 'name' | 'addr'): boolean {
  const backend = backendOf(stream);
  let server: Server | undefined;
  if (key) server = by === 'name' ? backend.find(key) : backend.servers.find((each) => serverKey(each, by) === key);
  return stickTo(stream, server ?? (id ? backend.findById(id) : undefined));
}

/** The cookie holds the server's IPv4 address and port as decimal numbers, each with its bytes reversed. */
export function addRdpRule(proxy: ProxyConfig, name: string, scope: Scope): void {
  scope.phase = 'useServer';
  const cookie = compileText(`req.rdp_cookie(${name})`, scope);
  const action = (stream: Stream): Verdict => {
    const match = hasTarget(stream) || ignoresPersistence(stream) ? null : /^(\d+)\.(\d+)\./.exec(cookie(stream) ?? '');
    if (!match) return Verdict.Next;
    const [address, port] = [Number(match[1]), Number(match[2])];
    const host = [0, 8, 16, 24].map((shift) => (address >>> shift) & 255).join('.');
    preferServer(stream, { key: `${host}:${((port & 255) << 8) | (port >> 8)}` }, 'addr');
    return Verdict.Next;
  };
  appendRule(proxy, 'useServer', { condition: null, action, place: proxy.place });
}

function persistRule(name: string, flag: 'forced' | 'ignoresPersistence', doc: string): ProxyKeyword {
  return {
    name,
    args: 'if|unless <condition>',
    where: 'b',
    doc,
    parse(proxy, args, scope) {
      scope.phase = 'persist';
      const condition = requireCondition(args, scope);
      const action = (stream: Stream): Verdict => {
        claimOf(stream)[flag] = true;
        return Verdict.Stop;
      };
      appendRule(proxy, 'persist', { condition, action, place: scope.place });
    },
  };
}

const USE_SERVER: ProxyKeyword = {
  name: 'use-server',
  args: '<server> if|unless <condition>',
  where: 'b',
  doc: 'Sends matching requests to one server, whose name may be a log format.',
  parse(proxy, args, scope) {
    scope.phase = 'useServer';
    const text = args.next('the name of a server');
    const name = compileFormat(text, scope, 'text');
    const condition = requireCondition(args, scope);
    if (!text.includes('%')) {
      noteNamedServer(scope, `${proxy.name}/${text}`);
      scope.link(() => {
        const names = proxy.servers.map((server) => server.name);
        if (!names.includes(text))
          throw new ConfigError(`'${proxy.name}' has no server '${text}'${didYouMean(text, names)}`);
      });
    }
    const action = (stream: Stream): Verdict => {
      const server = backendOf(stream).find(name(stream));
      return !server || stickTo(stream, server) ? Verdict.Stop : Verdict.Next;
    };
    appendRule(proxy, 'useServer', { condition, action, place: scope.place });
  },
};

export const STICKING_KEYWORDS: readonly ProxyKeyword[] = [
  USE_SERVER,
  persistRule('force-persist', 'forced', 'Follows persistence even to a server that is down.'),
  persistRule(
    'ignore-persist',
    'ignoresPersistence',
    'Balances matching requests whatever their cookie or table entry.',
  ),
  flagRow('option persist', 'persistsWhenDown', 'Tries the server that persistence names even while it is down.'),
  settingRow(
    'persist',
    'rdp-cookie[(<name>)]',
    'db',
    'Sends a client to the server that its RDP cookie names.',
    (args) => {
      const word = args.next("'rdp-cookie'");
      const match = /^rdp-cookie(?:\(([^()]+)\))?$/.exec(word);
      if (!match) throw new ConfigError(`'${word}' is not 'rdp-cookie' or 'rdp-cookie(<name>)'`);
      return { rdpCookie: match[1] ?? 'msts' };
    },
  ),
];
