import type { Scope } from '../../../config/scope.ts';
import type { SectionSource } from '../../../config/source.ts';
import type { TlsOptions } from '../options.ts';

// A config may have several `global` sections between its proxies, each with the TLS defaults for those below it.

/** For each side's defaults, the section that set each option. */
const setIn = new WeakMap<TlsOptions, Map<string, SectionSource>>();

export function setDefaults(side: 'bind' | 'server', options: TlsOptions, scope: Scope): void {
  const { tls } = scope.global;
  const current = tls[`${side}Defaults`];
  const sections = setIn.get(current) ?? new Map<string, SectionSource>();
  const replaced = Object.entries(current).filter(([name]) => name in options && sections.get(name) !== scope.source);
  if (replaced.length > 0)
    tls.replacedDefaults.unshift({ side, at: scope.place, options: Object.fromEntries(replaced) });
  for (const name of Object.keys(options)) sections.set(name, scope.source);
  setIn.set(Object.assign(current, options), sections);
}

/** The defaults that held at the line being compiled, where they are not the final ones. */
export function earlierDefaults(side: 'bind' | 'server', scope: Scope): TlsOptions | undefined {
  let earlier: TlsOptions | undefined;
  for (const { at, options, side: replacedSide } of scope.global.tls.replacedDefaults) {
    if (replacedSide !== side) continue;
    scope.dependOnPlace();
    if (at.file === scope.place.file && at.line > scope.place.line) earlier = { ...earlier, ...options };
  }
  return earlier;
}
