import { compileLinear } from '../../proxy/index.ts';

/**
 * What each thing costs the proxy, in bytes: the peak memory of a master and one worker that load many of it. The time to
 * compile is in step with that, at about 6 ms for each MiB. docs/limits.md has the method.
 */
export const COST = {
  section: 6000,
  rule: 8000,
  /** A server, or a user with a password. */
  entry: 3000,
  /** A line of a map, or an address in a list. */
  row: 1000,
  certificate: 32_000,
  pattern: 8000,
  patternStep: 250,
  character: 9,
  /** A directive in ModSecurity's language. It is the firewall that holds it. */
  firewallRule: 64_000,
  /** One request runs every rule of its backend, so the rules of an object's longest backend count this much more. */
  ruleRun: 24_000,
};

/** Without a repeat count, a pattern compiles to about a step for each character. */
export function patternCost(pattern: string): number {
  let steps = pattern.length;
  try {
    if (/\{\d/.test(pattern)) steps = compileLinear(Buffer.from(pattern).toString('latin1')).size;
  } catch {
    // The proxy will refuse it, and say why.
  }
  return COST.pattern + steps * COST.patternStep;
}
