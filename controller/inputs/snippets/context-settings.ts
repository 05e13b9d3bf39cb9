/** The directives that say what an annotation says become the settings of their contexts. */
import type { PlanOptions } from '../../plan.ts';
import { annotationEntries } from '../../settings/entries.ts';
import { overlay, resolve } from '../../settings/resolve.ts';
import type { Block } from '../../settings/snippets/snippet.ts';
import type { SettingName, Settings } from '../../settings/table/index.ts';
import { type Context, lineage } from './contexts.ts';
import type { Findings } from './findings.ts';
import { isAdmins, isOf } from './tenancy.ts';

/** What can differ between the locations of one route. */
const PER_LOCATION =
  /^(maxBodySize|(connect|read|send)Timeout|accessLog|responseRate(After)?|satisfy|backend(Name|Sni)|fastcgi(Root|Index|SplitPath)|firewall\w*)$/;

export function settleContexts(
  contexts: Context[],
  namespace: string,
  base: Settings,
  options: PlanOptions,
  findings: Findings,
): void {
  const applied = (settings: Settings, annotations: Block['annotations'], wanted: (name: SettingName) => boolean) =>
    annotations.reduce((below, { key, text, place }) => {
      const entries = annotationEntries({ kind: 'Ingress', namespace, name: '' }, { [key]: text });
      const resolved = resolve({ settings: below, fates: [], closed: false, written: new Set() }, entries, options);
      const names = resolved.fates.flatMap(({ fate, reason, sets }) => {
        if (fate === 'invalid' || fate === 'unsupported') findings.leaveOut(place, reason ?? fate);
        if (wanted === isPerLocation && !sets.every(wanted))
          findings.leaveOut(place, 'it cannot differ between locations, so it is left out');
        return sets.filter(wanted);
      });
      return overlay(below, Object.fromEntries(names.map((name) => [name, resolved.settings[name]])));
    }, settings);

  for (const context of contexts.toSorted((a, b) => lineage(a).length - lineage(b).length)) {
    const { parent, kind, block, settings } = context;
    if (kind === 'route') {
      // The Ingress's own annotations win over its server's directives, and another namespace's have no say.
      const outer = lineage(parent)
        .reverse()
        .flatMap((each) => each.block.annotations)
        .filter(({ place }) => isAdmins(place) || isOf(namespace, place));
      context.settings = applied(
        applied(settings, outer, (name) => settings[name] === base[name] || name === 'firewallRules'),
        block.annotations,
        () => true,
      );
    } else {
      context.settings = applied(
        parent?.settings ?? base,
        block.annotations,
        kind === 'location' || kind === 'if' ? isPerLocation : () => true,
      );
    }
  }
}

const isPerLocation = (name: SettingName) => PER_LOCATION.test(name);
