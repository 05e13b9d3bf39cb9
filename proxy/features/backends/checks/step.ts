import type { Format } from '../../../expressions/sample.ts';
import type { Probe } from './probe.ts';
import type { CheckResult } from './result.ts';

/** What an `http-check send` line or `option httpchk` says of a request. */
export interface RequestSpec {
  method?: string;
  uri?: Format;
  version?: string;
  headers: readonly (readonly [string, Format])[];
  body?: Format;
}

/** One step of a check. */
export interface CheckRule {
  readonly kind: 'connect' | 'send' | 'expect' | 'action' | 'comment';
  /** Its position among the section's rules, from 1; 0 for a step that no line asked for. */
  readonly number: number;
  readonly comment: string | null;
  /** A `connect` step that names its port. */
  readonly hasPort?: boolean;
  readonly usesTls?: boolean;
  readonly request?: RequestSpec;
  /** Any result but a pass ends the check, and so does the end of the list. */
  run(probe: Probe, rule: CheckRule): CheckResult | undefined | Promise<CheckResult | undefined>;
}

export function implicitStep(kind: CheckRule['kind'], run: CheckRule['run']): CheckRule {
  return { kind, number: 0, comment: null, run };
}

/** Says where a `tcp-check` list stood when its connection failed or its time ran out. */
export function describeStep(probe: Probe, { number, comment }: CheckRule, what: string): string {
  if (!probe.numbersSteps) return '';
  if (number === 0) return ' at initial connection step of tcp-check';
  return ` at step ${number} of tcp-check (${what})${comment === null ? '' : ` comment: '${comment}'`}`;
}
