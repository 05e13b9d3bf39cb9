import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { Scope } from '../../../config/scope.ts';
import { requireSystemCalls } from '../../../config/system-calls.ts';
import { type ActionKeyword, TCP_REQUEST_SETS } from '../../../core/action.ts';
import { type RuleContext, Verdict } from '../../../core/rule.ts';
import { compileInteger } from '../../../expressions/compile.ts';
import type { Evaluate } from '../../../expressions/sample.ts';
import { hasSystemCalls, whyNoSystemCalls } from '../../../io/kernel/libc.ts';
import { setOptions, type SocketOptions } from '../../../io/kernel/socket-options.ts';

const CLIENT_SETS = [...TCP_REQUEST_SETS, 'httpRequest', 'tcpResponse', 'httpResponse'] as const;
const FIELDS = { mark: 'netfilter mark', tos: 'TOS or DSCP byte' } as const;

/** A number as C writes it, or an expression. */
function compileValue(args: Args, scope: Scope): Evaluate<number> {
  const text = args.next('a number or an expression');
  if (!/^\d/.test(text)) return compileInteger(text, scope);
  const value = /^0[0-7]+$/.test(text) ? parseInt(text, 8) : /^(\d+|0x[\da-f]+)$/i.test(text) ? Number(text) : NaN;
  if (!(value < 2 ** 32)) throw new ConfigError(`'${text}' is not a number of 32 bits, such as 16 or 0x10`);
  return () => value;
}

/** False if there is no connection, or the kernel refuses. */
function setOnClient({ session: { transport } }: RuleContext, options: SocketOptions): boolean {
  return transport !== null && !transport.closed && setOptions(transport.fd, options).length === 0;
}

function marking(name: string, field: keyof typeof FIELDS, peer: 'client' | 'server'): ActionKeyword {
  return {
    name,
    args: '<number>|<expression>',
    sets: peer === 'client' ? CLIENT_SETS : ['tcpRequest', 'httpRequest'],
    doc: `Sets the ${FIELDS[field]} of the packets to the ${peer}.`,
    compile(args, scope) {
      requireSystemCalls(name);
      const evaluate = compileValue(args, scope);
      return (stream) => {
        const value = evaluate(stream);
        if (value === undefined) return Verdict.Next;
        const options = { [field]: field === 'tos' ? value & 0xff : value };
        if (peer === 'client') setOnClient(stream, options);
        else stream.override().serverSocket = { ...stream.overrides?.serverSocket, ...options };
        return Verdict.Next;
      };
    },
  };
}

const SILENT_DROP: ActionKeyword = {
  name: 'silent-drop',
  args: '[rst-ttl <hops>]',
  sets: CLIENT_SETS,
  doc: 'Frees the connection without telling the client, or with a reset that travels only so many hops.',
  compile(args, scope) {
    const hops = args.accept('rst-ttl') ? args.integer(1, 255) : 0;
    const isSilent = hasSystemCalls();
    if (hops > 0 && !isSilent) scope.warn(`'rst-ttl ${hops}' is not applied, since ${whyNoSystemCalls()}`);
    return (stream) => {
      // A socket in repair mode closes without a packet, but that mode takes CAP_NET_ADMIN.
      if (isSilent && (hops > 0 || !setOnClient(stream, { repair: 1 }))) setOnClient(stream, { ttl: hops || 1 });
      stream.drop('P', true);
      // Nothing more can reach the client, so the other streams of its connection end too.
      if (isSilent) stream.session.handler?.destroy();
      return Verdict.Done;
    };
  },
};

/** The actions that change how a connection's packets are sent. */
export const PACKET_ACTIONS: readonly ActionKeyword[] = [
  ...(['mark', 'tos'] as const).flatMap((field) => [
    marking(`set-${field}`, field, 'client'),
    marking(`set-fc-${field}`, field, 'client'),
    marking(`set-bc-${field}`, field, 'server'),
  ]),
  SILENT_DROP,
];
