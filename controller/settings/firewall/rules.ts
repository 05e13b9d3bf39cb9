/** The value of a setting that holds ModSecurity's directives. */
import { BASELINE_LINE, CORE_RULES_LINE } from '../../model/firewall.ts';
import { BadValue, NotNeeded, Unsupported, type ValueType, expected, oneOf, quoted, stringType } from '../values.ts';
import { type RuleAction, type Statement, actionsOf, argumentsOf, statementsOf } from './syntax.ts';
import { notAllowed, writeActions, writeOperator, writeTargets } from './tenant-rule.ts';

export interface FirewallRules {
  /** As it was written. */
  text: string;
  /** The directives that set an option, by name. The last of each holds. */
  options: Record<string, string>;
  /** The others, in their order, as the agent gets them. */
  lines: string[];
}

const MAX_LENGTH = 65_536;
const ENGINE = oneOf('On', 'Off', 'DetectionOnly');
const ON_OFF = oneOf('On', 'Off');
const NUMBER = { parse: (text: string) => (/^\d{1,10}$/.test(text) ? text : expected('a number', text)) };
const CONTEXT = { namespace: '', crossNamespace: false };

const OPTIONS = new Map(
  Object.entries<Pick<ValueType<string>, 'parse'>>({
    SecRuleEngine: ENGINE,
    SecRequestBodyAccess: ON_OFF,
    SecRequestBodyLimit: NUMBER,
    SecRequestBodyNoFilesLimit: NUMBER,
    SecRequestBodyLimitAction: oneOf('Reject', 'ProcessPartial'),
    SecRequestBodyJsonDepthLimit: NUMBER,
    SecArgumentsLimit: NUMBER,
  }).map(([name, type]) => [name.toLowerCase(), { name, type }]),
);

const LEFT_OUT: [RegExp, string][] = [
  [/^sec(audit|debug)/, "matches go to the firewall's log"],
  [/^sec(tmp|data|upload|statusengine|componentsignature|collectiontimeout)/, 'the firewall keeps no files or state'],
  [/^secresponsebody/, 'responses are not inspected'],
  [/^sec(pcrematchlimit|requestbodyinmemorylimit)/, 'each inspection has a limit on its time and memory'],
  [/^sec(argumentseparator &|cookieformat 0|xmlexternalentity off|unicodemapfile )/, 'that is how it is anyway'],
];

/** The files of ingress-nginx's image, and what stands for them here. */
const INCLUDES = new Map([
  ['/etc/nginx/modsecurity/modsecurity.conf', BASELINE_LINE],
  ['/etc/nginx/owasp-modsecurity-crs/nginx-modsecurity.conf', CORE_RULES_LINE],
  ['@baseline', BASELINE_LINE],
  ['@core-rules', CORE_RULES_LINE],
]);

const valueOf = (actions: RuleAction[], wanted: string) => actions.findLast(({ name }) => name === wanted)?.value;
const has = (actions: RuleAction[], ...names: string[]) => actions.some(({ name }) => names.includes(name));

class RulesReader {
  readonly rules: FirewallRules;
  private readonly ids = new Set<string>();
  /** The last rule has `chain`, so the next one belongs to it. */
  chained = false;

  constructor(
    text: string,
    private readonly trusted: boolean,
  ) {
    this.rules = { text, options: {}, lines: [] };
  }

  read(statement: Statement): void {
    const { name, text } = statement;
    const { options, lines } = this.rules;
    if (this.chained && name !== 'secrule') throw new BadValue('a rule with chain must be followed by SecRule');
    const whole = text.toLowerCase().replace(/\s+/g, ' ');
    const [, why] = LEFT_OUT.find(([pattern]) => pattern.test(whole)) ?? [];
    if (why) throw whole === 'secresponsebodyaccess on' ? new Unsupported(why) : new NotNeeded(why);
    const args = argumentsOf(statement);
    const option = OPTIONS.get(name);
    if (option) return void (options[option.name] = option.type.parse(args.join(' '), CONTEXT));
    const builtIn = name === 'include' ? INCLUDES.get(args.join(' ')) : undefined;
    if (builtIn === BASELINE_LINE)
      Object.assign(options, { SecRuleEngine: 'DetectionOnly', SecRequestBodyAccess: 'On' });
    const isRule = name === 'secrule' || name === 'secaction';
    const actions = isRule ? actionsOf(args[name === 'secrule' ? 2 : 0] ?? '') : [];
    if (isRule) this.checkRule(actions);
    lines.push(builtIn ?? (this.trusted ? text : writeDirective(statement, args, actions)));
  }

  private checkRule(actions: RuleAction[]): void {
    const { chained } = this;
    const id = valueOf(actions, 'id');
    this.chained = has(actions, 'chain');
    if (chained && has(actions, 'deny', 'drop', 'block', 'allow', 'redirect'))
      throw new BadValue('only the first rule of a chain can refuse or allow a request');
    if (chained) return;
    if (id === undefined) throw new BadValue('a rule needs an id');
    if (this.ids.has(id)) throw new BadValue(`another rule has the id ${quoted(id)}`);
    this.ids.add(id);
    if (!/^([34]|response)$/i.test(valueOf(actions, 'phase') ?? '')) return;
    throw new Unsupported(
      'responses are not inspected',
      this.chained || has(actions, 'deny', 'drop', 'block', 'redirect'),
    );
  }
}

function writeDirective({ name, text }: Statement, args: string[], actions: RuleAction[]): string {
  const take = (least: number, most = least): string[] => {
    if (args.length < least || args.length > most) throw new BadValue(`it takes ${most} arguments, not ${args.length}`);
    return args;
  };
  const checked = (word: string | undefined, form: RegExp, what: string) =>
    word !== undefined && form.test(word) ? word : expected(what, word ?? '');
  const id = (word?: string) => checked(word, /^\d{1,9}$/, 'the id of a rule');
  const label = (word?: string) => `"${checked(word, /^[\w ./:()-]+$/, 'letters, digits and ./:()-')}"`;
  switch (name) {
    case 'secrule':
      take(2, 3);
      return `SecRule ${writeTargets(args[0]!)} ${writeOperator(args[1]!)} ${writeActions(actions)}`;
    case 'secaction':
      take(1);
      return `SecAction ${writeActions(actions)}`;
    case 'secdefaultaction':
      return `SecDefaultAction ${writeActions(actionsOf(take(1)[0]!))}`;
    case 'secmarker':
      return `SecMarker ${label(take(1)[0])}`;
    case 'secruleremovebyid':
      return `SecRuleRemoveById ${checked(args.join(' '), /^\d{1,9}([- ]\d{1,9})*$/, 'ids or ranges of them')}`;
    case 'secruleremovebytag':
    case 'secruleremovebymsg':
      return `SecRuleRemoveBy${name.endsWith('tag') ? 'Tag' : 'Msg'} ${label(take(1)[0])}`;
    case 'secruleupdatetargetbyid':
      return `SecRuleUpdateTargetById ${id(take(2)[0])} "${writeTargets(args[1]!)}"`;
    case 'secruleupdatetargetbytag':
    case 'secruleupdatetargetbymsg':
      return `SecRuleUpdateTargetBy${name.endsWith('tag') ? 'Tag' : 'Msg'} ${label(take(2)[0])} "${writeTargets(args[1]!)}"`;
    case 'secruleupdateactionbyid':
      return `SecRuleUpdateActionById ${id(take(2)[0])} ${writeActions(actionsOf(args[1]!))}`;
    case 'include':
      throw new BadValue(`a route's rules can include only ${[...INCLUDES.keys()].join(', ')}`);
    default:
      return notAllowed('directive', text.split(/\s/)[0]!, [
        ...[...OPTIONS.values()].map((each) => each.name),
        'SecRule',
      ]);
  }
}

/** The administrator's directives go to the firewall as they are, and anyone else's only if they are known to be safe. */
export const firewallRules: ValueType<FirewallRules[]> = stringType(
  'ModSecurity directives',
  (text, { origin }, skip) => {
    const trusted = origin?.object.kind === 'ConfigMap';
    if (!trusted && text.length > MAX_LENGTH) throw new BadValue(`it is longer than ${MAX_LENGTH} characters`);
    const reader = new RulesReader(text, trusted);
    const remarks: Unsupported[] = [];
    for (const statement of statementsOf(text)) {
      try {
        reader.read(statement);
      } catch (error) {
        if (!(error instanceof BadValue || error instanceof Unsupported)) throw error;
        error.message = `line ${statement.line}: ${error.message}`;
        if (error instanceof BadValue || error.restricts) throw error;
        remarks.push(error);
      }
    }
    if (reader.chained) throw new BadValue('the last rule has chain, but no rule follows it');
    const faultsFirst = remarks.toSorted((a, b) => Number(a instanceof NotNeeded) - Number(b instanceof NotNeeded));
    for (const remark of faultsFirst) skip?.(remark);
    return [reader.rules];
  },
);

/** ingress-nginx puts the text between nginx's quotes, so its users write a backslash before theirs. */
export const quotedFirewallRules: Pick<ValueType<FirewallRules[]>, 'parse'> = {
  parse: (text, ...rest) => firewallRules.parse(text.replace(/\\(["'\\])/g, '$1'), ...rest),
};
