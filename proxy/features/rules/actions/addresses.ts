import type { Scope } from '../../../config/scope.ts';
import { type ActionKeyword, TCP_REQUEST_SETS } from '../../../core/action.ts';
import { Verdict } from '../../../core/rule.ts';
import { compileAddress, compileInteger } from '../../../expressions/compile.ts';
import { setConnectionEnd } from '../../../expressions/fetches/connection.ts';
import type { Evaluate } from '../../../expressions/sample.ts';
import { type Endpoint, IpAddress } from '../../../io/ip.ts';

const ANY_ADDRESS = IpAddress.fromSystem('0.0.0.0');

const withAddress = ({ port }: Endpoint, ip: IpAddress): Endpoint => ({ ip, port });
const withPort = ({ ip }: Endpoint, port: number): Endpoint => ({ ip: ip ?? ANY_ADDRESS, port: port & 0xffff });

function setter<T>(
  name: string,
  what: string,
  compile: (text: string, scope: Scope) => Evaluate<T>,
  change: (old: Endpoint, value: T) => Endpoint,
): ActionKeyword {
  const end = name.startsWith('set-src') ? 'source' : 'destination';
  return {
    name,
    args: '<expression>',
    sets: [...TCP_REQUEST_SETS, 'httpRequest'],
    doc: `Changes the ${end} ${what} of the stream, or in a connection or session rule that of all its streams.`,
    compile(args, scope) {
      const evaluate = compile(args.next('an expression'), scope);
      const ofConnection = scope.phase === 'tcpConnection';
      const ofSession = ofConnection || scope.phase === 'tcpSession';
      return (stream) => {
        const value = evaluate(stream);
        if (value === undefined) return Verdict.Next;
        (ofSession ? stream.session : stream.override())[end] = change(stream[end], value);
        if (ofConnection) setConnectionEnd(stream.session, end, stream.session[end]);
        return Verdict.Next;
      };
    },
  };
}

export const ADDRESS_ACTIONS: readonly ActionKeyword[] = [
  setter('set-src', 'address', compileAddress, withAddress),
  setter('set-src-port', 'port', compileInteger, withPort),
  setter('set-dst', 'address', compileAddress, withAddress),
  setter('set-dst-port', 'port', compileInteger, withPort),
  {
    name: 'expect-netscaler-cip',
    args: 'layer4',
    sets: ['tcpConnection'],
    doc: "Requires NetScaler's Client IP header on this connection, with the `bind` line's magic number or else 0.",
    compile(args) {
      args.oneOf(['layer4']);
      return ({ session }) => {
        session.expectsNetScaler = session.listener.bind.netScalerMagic;
        return Verdict.Next;
      };
    },
  },
  {
    name: 'expect-proxy',
    args: 'layer4',
    sets: ['tcpConnection'],
    doc: 'Requires a PROXY header on this connection.',
    compile(args) {
      args.oneOf(['layer4']);
      return ({ session }) => {
        session.expectsProxyHeader = true;
        return Verdict.Next;
      };
    },
  },
];
