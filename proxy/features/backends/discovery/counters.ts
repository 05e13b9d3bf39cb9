import type { MasterRuntime } from '../../../core/master-runtime.ts';
import { COUNTERS, type Counters } from '../../dns/nameserver.ts';
import { RESOLVERS } from '../../dns/section.ts';
import { DNS_COUNTERS } from './do-resolve.ts';

export interface NameserverReport {
  section: string;
  name: string;
  counters: Counters;
}

/** Each name server of the `resolvers` sections, with what all processes have counted for it. */
export async function reportNameservers({ config, backends, workers }: MasterRuntime): Promise<NameserverReport[]> {
  const sections = [...config.sections(RESOLVERS).values()];
  if (sections.length === 0) return [];
  const processes = [...(await workers.gather(DNS_COUNTERS, null)), backends.discovery.resolvers.counters()];
  return sections.flatMap(({ name: section, nameservers }) =>
    nameservers.map(({ name }) => {
      const total = (counter: keyof Counters): number =>
        processes.reduce((sum, each) => sum + (each.get(`${section}/${name}`)?.[counter] ?? 0), 0);
      return { section, name, counters: Object.fromEntries(COUNTERS.map((each) => [each, total(each)])) as Counters };
    }),
  );
}
