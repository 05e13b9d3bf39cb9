/** Puts a route's firewall settings together as one file of rules. */
import {
  BASELINE_LINE,
  BUILT_IN_STATUSES,
  CORE_RULES_LINE,
  type Inspection,
  NEW_PART_LINE,
} from '../../model/firewall.ts';
import type { Settings } from '../table/index.ts';
import type { FirewallRules } from './rules.ts';

type Part = Omit<FirewallRules, 'text'>;
export type RuleSet = Pick<Inspection, 'rules' | 'blocks' | 'statuses' | 'redirects'> & {
  hasCoreRules: boolean;
  readsBodies: boolean;
  /** The size beyond which its options refuse a body. The agent may never see that much. */
  bodyLimit: number | undefined;
};

const BASELINE: Part = {
  options: { SecRuleEngine: 'DetectionOnly', SecRequestBodyAccess: 'On' },
  lines: [BASELINE_LINE],
};
const CORE_RULES: Part = { options: {}, lines: [CORE_RULES_LINE] };
const BUILT_IN = [BASELINE_LINE, CORE_RULES_LINE];
const ENGINES = { block: 'On', detect: 'DetectionOnly' };

/** Versions 3 and 4 of the Core Rule Set have different names for the level. */
const paranoia = (level: number): Part => ({
  options: {},
  lines: [
    `SecAction "id:900000,phase:1,pass,nolog,t:none,setvar:tx.paranoia_level=${level},setvar:tx.blocking_paranoia_level=${level}"`,
  ],
});

/** In the order of nginx: the innermost rules run first, and their options win. */
function partsOf(s: Settings, mode: NonNullable<Settings['firewall']>): Part[] {
  const byRules = mode === 'by-rules';
  const shared = byRules && s.modsecurity;
  return [
    ...(mode === 'block' || mode === 'detect' ? [{ options: { SecRuleEngine: ENGINES[mode] }, lines: [] }] : []),
    ...(s.firewallRules ?? []).toReversed(),
    ...(s.firewallParanoia ? [paranoia(s.firewallParanoia)] : []),
    ...(!shared && (s.firewallBaseline ?? true) ? [BASELINE] : []),
    ...((s.firewallCoreRules ?? !byRules) && !(shared && s.modsecurityCoreRules) ? [CORE_RULES] : []),
    ...(shared ? (s.modsecurityRules ?? [BASELINE]) : []),
    ...(shared && s.modsecurityCoreRules ? [CORE_RULES] : []),
  ];
}

/** Undefined where requests are not inspected. */
export function ruleSetOf(s: Settings): RuleSet | undefined {
  const mode = s.firewall ?? (s.modsecurity ? 'by-rules' : 'off');
  if (mode === 'off') return undefined;
  const parts = partsOf(s, mode);
  const options: Part['options'] = Object.assign({}, ...parts.map((part) => part.options).toReversed());
  const lines = parts
    .flatMap((part) => (part.lines.length > 0 ? [NEW_PART_LINE, ...part.lines] : []))
    .filter((line, index, all) => !BUILT_IN.includes(line) || all.indexOf(line) === index);
  // The administrator's own files may hold anything.
  const hasFiles = lines.some((line) => /^include\s/i.test(line) && !BUILT_IN.includes(line));
  if (options.SecRuleEngine === 'Off' || (lines.length === 0 && !options.SecRequestBodyLimit)) return undefined;
  const rules = [...Object.entries(options).map((option) => option.join(' ')), ...lines, ''].join('\n');
  const enforces = options.SecRuleEngine ? options.SecRuleEngine === 'On' : hasFiles;
  const named = [...rules.matchAll(/\bstatus:'?(200|[45]\d\d)/gi)].map(([, status]) => Number(status));
  const limitAction = options.SecRequestBodyLimitAction ?? (lines.includes(BASELINE_LINE) ? 'Reject' : undefined);
  return {
    rules,
    bodyLimit: enforces && limitAction === 'Reject' ? Number(options.SecRequestBodyLimit) || undefined : undefined,
    blocks: mode !== 'detect' && (enforces || /ctl:ruleEngine=On/i.test(rules)),
    statuses: [...new Set([...BUILT_IN_STATUSES, ...named])],
    redirects: hasFiles || /\bredirect:/i.test(rules),
    hasCoreRules: lines.includes(CORE_RULES_LINE),
    readsBodies: options.SecRequestBodyAccess !== 'Off' || /ctl:requestBodyAccess=On/i.test(rules),
  };
}
