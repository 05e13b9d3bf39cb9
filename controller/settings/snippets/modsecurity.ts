/** The directives of nginx's ModSecurity module, which say what the firewall's settings say. */
import { firewallRules } from '../firewall/rules.ts';
import { NOWHERE, Unsupported } from '../values.ts';
import { type DirectiveRule, type DirectiveRules, SERVER_AND_BELOW, onOrOff, plain } from './reader.ts';

function setting(key: string, valueOf: (text: string) => string): DirectiveRule {
  return plain(SERVER_AND_BELOW, 1, 1, ([text = ''], { block, place }) => {
    block.annotations.push({ key: `fairlead.dev/${key}`, text: valueOf(text), place });
  });
}

/** They are checked here too, where a fault closes the block that they stand in. */
function checked(text: string): string {
  firewallRules.parse(text, NOWHERE);
  return text;
}

export const MODSECURITY: DirectiveRules = {
  modsecurity: setting('firewall', (text) => (onOrOff(text) ? 'by-rules' : 'off')),
  modsecurity_rules: setting('firewall-rules', checked),
  modsecurity_rules_file: setting('firewall-rules', (file) => {
    if (/\s/.test(file)) throw new Unsupported('it names no file of the firewall', true);
    return checked(`Include ${file}`);
  }),
  modsecurity_transaction_id: setting('firewall-transaction-id', (text) => text),
};
