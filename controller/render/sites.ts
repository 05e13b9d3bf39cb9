/** Host names that stand for any number of labels, and the certificates and requests that belong to each. */
import { digest } from '../model/names.ts';
import type { ListenerSite } from '../model/listeners.ts';
import { ANY_HOST } from '../model/routes.ts';
import type { PlanOptions } from '../plan.ts';
import type { Contribution } from './output.ts';
import type { Section } from './rules/section.ts';

/** The socket by which one listener hands connections to another. Its name is the machine's, not the proxy's own. */
export function innerSocket(listener: string, { configDir }: PlanOptions): string {
  return `abns@fairlead-${digest(`${configDir} ${listener}`)}`;
}

/** A look-up of suffixes takes the first that fits, so the longest come first. */
export function longestFirst(map: string): string {
  const lines = map.split(/(?<=\n)/);
  return lines.sort((a, b) => b.indexOf(' ') - a.indexOf(' ') || (a < b ? -1 : 1)).join('');
}

/** The actions that leave the most specific of the names that covers `sample` in `variable`, if any does. */
export function nameLookup(variable: string, sample: string, names: readonly string[], section: Section): string[] {
  const map = (lines: string[], finish = (text: string) => text) =>
    section.output.file('maps', 'map', finish(lines.join('')), section.owner);
  const exact = names.filter((name) => !name.startsWith('*')).map((name) => `${name} ${name}\n`);
  const wildcards = names.filter((name) => name.startsWith('*.')).map((name) => `${name.slice(1)} ${name}\n`);
  return [
    ...(exact.length > 0 ? [`set-var(${variable}) ${sample},map(${map(exact)})`] : []),
    ...(wildcards.length > 0
      ? [`set-var(${variable},ifnotset) ${sample},map_end(${map(wildcards, longestFirst)})`]
      : []),
    ...(names.includes(ANY_HOST) ? [`set-var(${variable},ifnotset) str(*)`] : []),
  ];
}

/** The lines of a certificate list. The first line for a name wins, so the most specific sites come first. */
export function siteCertificates(sites: readonly ListenerSite[], output: Contribution): string {
  const taken = new Set(sites.map(({ name }) => name));
  return sites
    .toSorted((a, b) => b.name.length - a.name.length || (a.name < b.name ? -1 : 1))
    .flatMap(({ name, certificates }) => {
      const named = certificates.some(({ names }) => names.includes(name));
      return certificates.flatMap(({ certificate, names }, index) => {
        const own = names.filter((each) => /^[\w*.-]+$/.test(each) && (each === name || !taken.has(each)));
        const filters = [...new Set(index === 0 && !named && name !== ANY_HOST ? [name, ...own] : own)];
        return filters.map((filter) => `${output.certificate(certificate)} ${filter}\n`);
      });
    })
    .join('');
}

/** A client may reuse a connection for any name that its certificate has. A 421 makes it open another. */
export function refuseMisdirected(sites: readonly ListenerSite[], section: Section): void {
  if (sites.length < 2) return;
  const names = sites.map(({ name }) => name);
  const rules = [
    ...nameLookup('txn.host_site', 'req.fhdr(host),field(1,:),rtrim(.),lower', names, section),
    ...nameLookup('txn.sni_site', 'ssl_fc_sni,lower', names, section),
  ];
  for (const rule of rules) section.rule(rule);
  // A client that sent no name, as one that asks by address, did not choose a site.
  section.rule(
    'deny deny_status 421',
    '{ ssl_fc_has_sni }',
    '{ var(txn.host_site) -m found }',
    '!{ var(txn.host_site),strcmp(txn.sni_site) eq 0 }',
  );
}
