import type { ProxyConfig } from '../../config/proxy.ts';
import { ownCode, USES_BEFORE_SPECIALISING } from '../../io/specialise.ts';

/** A long list would only fill the processor's cache of code. */
const MOST_RULES = 48;

/** Gives the rules of a frontend code of their own once it has proved busy, so that a reload pays nothing for that. */
export function noteStream(frontend: ProxyConfig): void {
  if (frontend.streamsSeen < USES_BEFORE_SPECIALISING && ++frontend.streamsSeen === USES_BEFORE_SPECIALISING)
    specialiseRules(frontend);
}

function specialiseRules({ rules }: ProxyConfig): void {
  for (const rule of Object.values(rules).flat().slice(0, MOST_RULES)) {
    // The rules of a defaults section are shared.
    if (rule.run !== rule.action) continue;
    rule.run = ownCode(rule.action);
    rule.condition &&= ownCode(rule.condition);
  }
}
