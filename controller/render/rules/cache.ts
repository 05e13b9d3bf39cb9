import type { Action, Cache } from '../../model/actions.ts';
import { word } from '../quote.ts';
import { words } from '../servers.ts';
import type { Section } from './section.ts';
import { formatOf } from './values.ts';

/** About the longest that a timer holds. */
const MAX_AGE = '24d';

function renderCache({ name: zone, megabytes }: Cache, { output }: Section): string {
  const name = `cache:${zone}`;
  const lines = [
    `total-max-size ${megabytes}`,
    `max-object-size ${megabytes * 128}k`,
    `max-age ${MAX_AGE}`,
    'process-vary on',
  ];
  return output.section(name, `cache ${name}\n${lines.map((line) => `  ${line}\n`).join('')}`);
}

export function writeCacheRule(action: Action & { do: 'use-cache' | 'store' }, section: Section): void {
  const cache = renderCache(action.cache, section);
  if (action.do === 'use-cache')
    return section.rule(
      words(`x-cache-use ${cache} ${word(formatOf(action.key, section))}`, action.refresh && 'refresh'),
    );
  const times = action.lifetimes.map(({ status, seconds }) => `${status}=${seconds}s`).join(',');
  const ignored = [...new Set(action.ignored)].join(',');
  section.rule(words(`x-cache-store ${cache}`, times && `valid ${times}`, ignored && `ignore ${ignored}`));
}
