import type { NameserverReport } from '../backends/discovery/counters.ts';
import { COUNTERS } from '../dns/nameserver.ts';
import { type Family, quote } from './family.ts';
import { type Field, jsonValue, typedValue, type Value } from './field.ts';

// The statistics of name servers: `show stat domain resolvers`, and the exporter's scope `resolver`.

const nameOf = (counter: string): string => (counter === 'snd_error' ? 'send_error' : counter);

const FIELDS: readonly Field[] = [
  { name: 'id', tags: 'CGP', type: 'str', doc: 'Name of the name server' },
  { name: 'pid', tags: 'CGP', type: 'str', doc: 'Name of its section' },
  ...COUNTERS.map((counter) => ({ name: nameOf(counter), tags: 'MGP', type: 'u64', doc: `Its ${counter} counter` })),
].map((field, position) => ({ ...field, position }));

function valuesOf({ name, section, counters }: NameserverReport): Value[] {
  return [name, section, ...COUNTERS.map((counter) => counters[counter])];
}

export function nameserverLines(reports: readonly NameserverReport[], options: ReadonlySet<string>): string[] {
  const rows = reports.map(valuesOf);
  if (options.has('json'))
    return [`${JSON.stringify(rows.map((row) => FIELDS.map((field, at) => jsonValue(field, row[at]))))}\n`];
  if (!options.has('typed'))
    return [[`# ${FIELDS.map(({ name }) => name).join()}`], ...rows].map((row) => `${row.join()},\n`);
  return rows.flatMap((row) =>
    FIELDS.map((field, at) => `N.${at}.${field.name}:${typedValue(field, row[at], options.has('desc'))}`),
  );
}

export function nameserverFamilies(reports: readonly NameserverReport[]): Family[] {
  return COUNTERS.map((counter) => ({
    name: `haproxy_resolver_${nameOf(counter)}`,
    help: `The ${counter} counter of show resolvers`,
    samples: () =>
      reports.map(
        ({ section, name, counters }) => `{resolver=${quote(section)},nameserver=${quote(name)}} ${counters[counter]}`,
      ),
  }));
}
