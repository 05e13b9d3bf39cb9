import { ConfigError } from '../../config/diagnostics.ts';
import type { ProxyKeyword } from '../../config/keywords.ts';

/** The filters that rules or other keywords bring in, and whose place is fixed by what they do. */
const FIXED = ['cache', 'bwlim-in', 'bwlim-out', 'spoe', 'fcgi-app', 'opentelemetry'];

export const FILTER_SEQUENCE: ProxyKeyword = {
  name: 'filter-sequence',
  args: 'request|response <filter>[,…]',
  where: 'fb',
  doc: "Runs these of the section's filters for one direction, in this order, and no others.",
  parse(proxy, args, scope) {
    const direction = args.oneOf(['request', 'response']);
    const names = args.next('the names of filters, separated by commas').split(',');
    const before = proxy.filterSequence?.[direction] ?? [];
    proxy.filterSequence = { ...proxy.filterSequence, [direction]: [...before, ...names] };
    scope.link(() => {
      const known = [...FIXED, ...proxy.filters.flatMap((create) => create.names ?? [])];
      const unknown = names.find((name) => !known.includes(name));
      if (unknown !== undefined) throw new ConfigError(`'${proxy.name}' has no filter named '${unknown}'`);
    });
  },
};
