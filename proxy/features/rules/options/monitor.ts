import type { ProxyKeyword } from '../../../config/keywords.ts';
import type { ProxyConfig } from '../../../config/proxy.ts';
import type { Scope } from '../../../config/scope.ts';
import { appendRule, Verdict } from '../../../core/rule.ts';
import { isLayer4 } from '../../../core/settings.ts';
import { requireCondition } from '../../../expressions/compile.ts';
import { warnOfOrder } from '../keywords.ts';
import { changeSettings } from '../settings.ts';

export function addMonitorRule(proxy: ProxyConfig, scope: Scope): void {
  const { monitorUri: uri, monitorFailures } = proxy.ruleSettings;
  if (uri === null || !proxy.isFrontend) return;
  if (isLayer4(proxy)) return scope.warn(`'monitor-uri' is ignored in '${proxy.name}': it needs 'mode http'`);
  appendRule(proxy, 'requestReceived', {
    condition:
      uri[0] === '/' ? ({ request }) => request!.pathAndQuery === uri : ({ request }) => request!.target === uri,
    action(stream) {
      stream.override().unlogged = true;
      const isDown = stream.runtime.masterIsStuck || monitorFailures.some((fails) => fails(stream));
      stream.fail(isDown ? 503 : 200, 'L');
      return Verdict.Done;
    },
    place: proxy.place,
  });
}

export const MONITOR_KEYWORDS: readonly ProxyKeyword[] = [
  {
    name: 'monitor-uri',
    args: '<uri>',
    where: 'df',
    doc: 'Answers this exact URI with the 200 page, before any HTTP rule and without a log line.',
    parse: (proxy, args) => changeSettings(proxy, { monitorUri: args.next('a URI') }),
  },
  {
    name: 'monitor fail',
    args: 'if|unless <condition>',
    where: 'f',
    doc: 'Makes `monitor-uri` answer 503 while the condition holds.',
    parse(proxy, args, scope) {
      scope.phase = 'requestReceived';
      const condition = requireCondition(args, scope);
      warnOfOrder(proxy, 'requestReceived', scope, 'monitor fail');
      changeSettings(proxy, { monitorFailures: [...proxy.ruleSettings.monitorFailures, condition] });
    },
  },
];
