import type { RequestAction } from '../../model/actions.ts';
import { request } from '../../model/values.ts';
import { ruleSetOf } from '../../settings/firewall/rule-set.ts';
import type { Settings } from '../../settings/table/index.ts';
import type { Constants } from '../../settings/text.ts';
import { bodyLimitActions } from './limits.ts';
import { textOf } from './text.ts';

export function firewallActions(s: Settings, constants: Constants): RequestAction[] {
  const found = ruleSetOf(s);
  if (!found) return [];
  const { hasCoreRules, readsBodies, bodyLimit, ...ruleSet } = found;
  const bodySize = readsBodies ? s.firewallBodySize : 0;
  const refusesLarge = s.firewallLargeBodies === 'refuse' && bodySize > 0;
  const maxBodySize = refusesLarge ? Math.min(bodySize, bodyLimit ?? Infinity) : bodyLimit;
  const rules = hasCoreRules ? 'the OWASP Core Rule Set' : "the route's rules";
  return [
    ...(ruleSet.blocks && maxBodySize ? bodyLimitActions({ maxBodySize }) : []),
    {
      do: 'inspect',
      ...ruleSet,
      route: `${constants.namespace}/${constants.ingress_name}`,
      bodySize,
      passesGrpcBodies: s.backendHttp2 === true,
      id: s.firewallTransactionId ? textOf(s.firewallTransactionId, constants) : [request('id')],
      needs: ruleSet.blocks ? `nothing that the firewall refuses, by ${rules}` : undefined,
    },
  ];
}
