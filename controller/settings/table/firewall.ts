import { firewallRules } from '../firewall/rules.ts';
import { variableText } from '../text.ts';
import { type ValueType, expected, flag, integer, oneOf, size } from '../values.ts';
import { optional, setting } from './setting.ts';

const MAX_BODY_SIZE = 1024 * 1024;

const bodySize: ValueType<number> = {
  ...size,
  parse(text, context) {
    const bytes = size.parse(text, context);
    return bytes <= MAX_BODY_SIZE ? bytes : expected('a size of at most 1m', text);
  },
};

const needs = ['firewall', 'modsecurity'];

export const FIREWALL = {
  firewall: optional(
    oneOf('off', 'detect', 'block', 'by-rules'),
    'Has the [firewall](firewall.md) inspect requests, and log or refuse attacks. With `by-rules`, `SecRuleEngine` decides which.',
    { protects: true },
  ),
  firewallCoreRules: optional(flag, 'Runs the OWASP Core Rule Set. It is on for `detect` and `block`.', {
    needs,
    protects: true,
  }),
  firewallParanoia: optional(integer(1, 4), "The Core Rule Set's paranoia level, if not 1.", { needs, protects: true }),
  firewallBaseline: optional(
    flag,
    'Reads bodies, also as JSON and XML, and refuses malformed ones. It is on unless set.',
    {
      needs,
    },
  ),
  firewallRules: optional(firewallRules, "Rules and exclusions in ModSecurity's language, which run first.", {
    needs,
    protects: true,
    adds: true,
  }),
  firewallBodySize: setting(bodySize, '128k', 'How much of a body is inspected, up to 1m.', {
    needs,
    stockGap: 'stock HAProxy shows the firewall only as much of a body as fits in its buffer',
  }),
  firewallLargeBodies: setting(
    oneOf('inspect-start', 'refuse'),
    'inspect-start',
    'Whether a larger body passes once its start has, or gets a 413.',
    { needs, protects: true, stockGap: 'stock HAProxy lets more of a body pass than it shows the firewall' },
  ),
  firewallTransactionId: optional(variableText, "What names a request in the firewall's log, if not its id.", {
    needs,
  }),
};

/** What ingress-nginx has in nginx's `http` block. */
export const MODSECURITY = {
  modsecurity: setting(
    flag,
    'false',
    'Makes `by-rules` the default of `firewall`, and gives such routes the two settings below.',
    {
      protects: true,
    },
  ),
  modsecurityCoreRules: setting(flag, 'false', 'Runs the OWASP Core Rule Set on them all.', {
    needs: ['modsecurity'],
    protects: true,
  }),
  modsecurityRules: optional(
    firewallRules,
    "Directives for them all, after each route's own and in place of the baseline.",
    {
      needs: ['modsecurity'],
      protects: true,
    },
  ),
};
