import type { Config } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { ProxyKeyword } from '../../config/keywords.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import { didYouMean } from '../../config/suggest.ts';
import type { ActionKeyword } from '../../core/action.ts';
import { type Action, appendRule, type RuleContext, Verdict } from '../../core/rule.ts';
import { compileCondition, compileFormat } from '../../expressions/compile.ts';

export function checkBackend(config: Config, frontend: ProxyConfig, name: string): void {
  const backend = config.backends.get(name);
  if (!backend) throw new ConfigError(`there is no backend '${name}'${didYouMean(name, config.backends.keys())}`);
  if (backend.mode === 'log' || backend.mode === 'spop')
    throw new ConfigError(`backend '${name}' is in ${backend.mode} mode, so it takes no connections`);
  if ((frontend.mode === 'x-udp') !== (backend.mode === 'x-udp')) {
    throw new ConfigError(
      `${frontend.kind} '${frontend.name}' and backend '${name}' must both have 'mode x-udp', or neither`,
    );
  }
  if (frontend.mode === 'http' && backend.mode === 'tcp') {
    throw new ConfigError(`${frontend.kind} '${frontend.name}' is in HTTP mode, but backend '${name}' is in TCP mode`);
  }
}

function suits({ mode }: ProxyConfig, stream: RuleContext): boolean {
  if (stream.isHttp) return mode === 'http';
  return stream.frontend.mode === 'x-udp' ? mode === 'x-udp' : mode === 'http' || mode === 'tcp';
}

/** A computed name that matches no backend leads to the default one. */
function select(stream: RuleContext, name: string): Verdict {
  const backend = stream.config.backends.get(name);
  if (backend && !stream.runtime.dispatcher.isOpenTo(stream, backend)) return Verdict.Next;
  if (backend && suits(backend, stream)) stream.chooseBackend(backend);
  return Verdict.Stop;
}

function compileChoice(name: string, proxy: ProxyConfig, scope: Scope): Action {
  if (!name.includes('%')) {
    scope.link((config) => checkBackend(config, proxy, name));
    return (stream) => select(stream, name);
  }
  const format = compileFormat(name, scope);
  return (stream) => select(stream, format(stream));
}

export const ROUTING_KEYWORDS: readonly ProxyKeyword[] = [
  {
    name: 'use_backend',
    args: '<name or format> [if|unless <condition>]',
    where: 'f',
    doc: 'Sends the stream to a backend; the first rule that holds wins.',
    parse(proxy, args, scope) {
      scope.phase = 'switching';
      const action = compileChoice(args.next('the name of a backend'), proxy, scope);
      appendRule(proxy, 'switching', { action, condition: compileCondition(args, scope), place: scope.place });
    },
  },
  {
    name: 'default_backend',
    args: '<name>',
    where: 'df',
    doc: 'Names the backend for streams that no `use_backend` takes.',
    parse(proxy, args, scope) {
      const name = (proxy.defaultBackend = args.next('the name of a backend'));
      if (proxy.isFrontend) scope.link((config) => checkBackend(config, proxy, name));
    },
  },
];

export const SWITCH_MODE: ActionKeyword = {
  name: 'switch-mode',
  args: 'http [proto h1|h2]',
  doc: 'Reads the rest of a TCP connection, from its first byte, as HTTP.',
  sets: ['tcpRequest'],
  compile(args) {
    args.oneOf(['http']);
    const protocol = args.accept('proto') ? args.oneOf(['h1', 'h2']) : null;
    return (stream) => {
      if (stream.isHttp) return Verdict.Stop;
      stream.switchToHttp(protocol);
      return Verdict.Done;
    };
  },
};
