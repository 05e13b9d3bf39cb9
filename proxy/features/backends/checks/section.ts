import { ConfigError } from '../../../config/diagnostics.ts';
import type { Keyword, SectionType } from '../../../config/keywords.ts';
import { createProxy, type ProxyConfig } from '../../../config/proxy.ts';
import { parseName } from '../../../config/values.ts';
import { serverRow } from '../rows.ts';
import { CHECK_RULES, CHECK_TYPES } from './keywords.ts';
import { planChecks } from './plan.ts';

const TYPES = new Map(CHECK_TYPES.map((row) => [row.name.replace('option ', ''), row]));

const TYPE: Keyword<ProxyConfig> = {
  name: 'type',
  args: `${[...TYPES.keys()].join('|')} [<argument>…]`,
  doc: 'Chooses the kind of check, with the arguments of the `option` of that name.',
  parse: (proxy, args, scope) => TYPES.get(args.oneOf([...TYPES.keys()]))!.parse(proxy, args, scope),
};

/** It is compiled as a backend without servers, so that it shares a backend's keywords. */
export const HEALTHCHECK: SectionType<ProxyConfig> = {
  name: 'healthcheck',
  args: '<name>',
  doc: "A check that servers of any backend can use in place of their backend's own.",
  open: (args, scope) => createProxy(scope.language, 'backend', parseName(args.next('a name')), scope.place, null),
  nameOf: ({ name }) => name,
  keywords: [TYPE, ...CHECK_RULES],
  finish(proxy, scope) {
    if (proxy.backend.checkType === null) throw new ConfigError(`healthcheck '${proxy.name}' needs a 'type'`);
    planChecks(proxy, scope);
  },
};

export const HEALTHCHECK_OPTION = serverRow(
  'check',
  'healthcheck',
  '<name>',
  'Checks the server as that `healthcheck` section says, not as its backend does.',
  (args, scope) => ({
    plan: scope.requireSection(HEALTHCHECK, args.next('the name of a healthcheck section')).backend,
  }),
);
