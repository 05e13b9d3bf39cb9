import type { Args } from '../../../config/args.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { GlobalConfig } from '../../../config/global.ts';
import { hint, type Keyword, type ProxyKeyword } from '../../../config/keywords.ts';
import type { Scope } from '../../../config/scope.ts';
import { didYouMean } from '../../../config/suggest.ts';
import { variableActions } from '../../../expressions/variables/keywords.ts';
import { flagRow, settingRow } from '../rows.ts';
import type { CheckType } from '../settings.ts';
import { CONNECT_USAGE, parseConnect } from './connect.ts';
import { EXPECT_USAGE } from './expect.ts';
import { parseHttpExpect } from './http-expect.ts';
import { parseHttpchk, parseHttpSend, SEND_USAGE, sendStep } from './http-send.ts';
import { LENGTH_BYTES } from '../../../protocols/spop/frames.ts';
import {
  LDAP_CHECK,
  mysqlCheck,
  postgresCheck,
  REDIS_CHECK,
  smtpCheck,
  spopCheck,
  SSL_HELLO_CHECK,
} from './protocols.ts';
import type { CheckRule } from './step.ts';
import { parseTcpExpect, parseTcpSend } from './tcp-steps.ts';

type ReadRule = (args: Args, scope: Scope) => Omit<CheckRule, 'number'>;

function ruleRow(name: string, usage: string, doc: string, read: ReadRule): ProxyKeyword {
  const list = name.startsWith('tcp') ? 'tcpCheckRules' : 'httpCheckRules';
  return settingRow(name, usage, 'db', doc, (args, scope, settings) => {
    // A section's own rules replace those of its defaults.
    const rules = settings[list] === scope.proxy?.defaults?.backend[list] ? [] : settings[list];
    const last = rules.at(-1);
    scope.phase = 'check';
    const rule = read(args, scope);
    const comment = rule.comment ?? (last?.kind === 'comment' || last?.kind === 'action' ? last.comment : null);
    return { [list]: [...rules, { ...rule, comment, number: rules.length + 1 }] };
  });
}

const readComment: ReadRule = (args) => ({ kind: 'comment', comment: args.next('a text'), run: () => undefined });

const readVariableAction: ReadRule = (args, scope) => {
  const word = args.next("a rule, such as 'connect', 'send' or 'expect'");
  const [, name, target = ''] = /^([\w-]+)\((.*)\)$/.exec(word) ?? [];
  const keyword = variableActions.find((each) => each.name === name);
  if (!keyword)
    throw new ConfigError(`'${word}' is not a check rule${didYouMean(word, ['connect', 'send', 'expect', 'comment'])}`);
  const action = keyword.compile(args, scope, target);
  return { kind: 'action', comment: null, run: (probe) => void action(probe.stream) };
};

const commonRules = (prefix: string): ProxyKeyword[] => [
  ruleRow(
    prefix,
    'set-var(<name>) <expression>|set-var-fmt(<name>) <format>|unset-var(<name>)',
    'Changes a variable during a check.',
    readVariableAction,
  ),
  ruleRow(`${prefix} comment`, '<text>', 'Adds this text to the message when the next step fails.', readComment),
  ruleRow(`${prefix} connect`, CONNECT_USAGE, 'Opens a new connection for the steps below.', parseConnect),
];

function tcpSendRow(word: string, usage: string, doc: string): ProxyKeyword {
  return ruleRow(`tcp-check ${word}`, `${usage} [comment <text>]`, doc, (args, scope) =>
    parseTcpSend(word, args, scope),
  );
}

function typeRow(
  name: string,
  usage: string,
  doc: string,
  read: (args: Args, scope: Scope) => CheckType,
): ProxyKeyword {
  return settingRow(`option ${name}`, usage, 'db', doc, (args, scope) => {
    scope.phase = 'check';
    return { checkType: read(args, scope) };
  });
}

function protocolRow(
  name: string,
  usage: string,
  doc: string,
  read: (args: Args, scope: Scope) => readonly CheckRule[],
): ProxyKeyword {
  return typeRow(name, usage, doc, (args, scope) => ({ kind: 'protocol', rules: read(args, scope) }));
}

function readUser(args: Args): string {
  args.oneOf(['user']);
  return args.next('the name of a user');
}

export const CHECK_TYPES: readonly ProxyKeyword[] = [
  typeRow(
    'httpchk',
    '[[<method>] <uri> [<version> [<host>]]]',
    'Checks servers with an HTTP request.',
    (args, scope) => ({
      kind: 'http',
      rules: [{ ...sendStep(parseHttpchk(args, scope)), number: 0 }],
    }),
  ),
  typeRow('tcp-check', '', 'Checks servers by the `tcp-check` rules.', () => ({ kind: 'tcp', rules: [] })),
  protocolRow('redis-check', '', 'Checks servers with a Redis PING.', () => REDIS_CHECK),
  protocolRow('ldap-check', '', 'Checks servers with an anonymous LDAPv3 bind.', () => LDAP_CHECK),
  protocolRow('spop-check', '', 'Checks that servers answer the hello of SPOP.', (_args, { global }) =>
    spopCheck(global.http.bufferSize - LENGTH_BYTES),
  ),
  protocolRow('ssl-hello-chk', '', 'Checks that servers answer an SSLv3 hello.', () => SSL_HELLO_CHECK),
  protocolRow('smtpchk', '[HELO|EHLO <domain>]', 'Checks servers with an SMTP greeting.', (args) =>
    smtpCheck(`${args.optional() === 'EHLO' && !args.done ? 'EHLO' : 'HELO'} ${args.optional() ?? 'localhost'}`),
  ),
  protocolRow('pgsql-check', 'user <name>', 'Checks servers with a PostgreSQL start-up message.', (args) =>
    postgresCheck(readUser(args)),
  ),
  protocolRow(
    'mysql-check',
    '[user <name> [post-41|pre-41|post-80]]',
    'Checks servers with a MySQL handshake.',
    (args) =>
      mysqlCheck(
        args.done ? null : readUser(args),
        args.done ? 'post-41' : args.oneOf(['post-41', 'pre-41', 'post-80']),
      ),
  ),
];

export const CHECK_RULES: readonly ProxyKeyword[] = [
  ...commonRules('tcp-check'),
  tcpSendRow('send', '<text>', 'Sends a text.'),
  tcpSendRow('send-lf', '<format>', 'Sends the text of a log format.'),
  tcpSendRow('send-binary', '<hex>', 'Sends bytes.'),
  tcpSendRow('send-binary-lf', '<format>', 'Sends the bytes that a log format gives in hexadecimal.'),
  ruleRow(
    'tcp-check expect',
    `${EXPECT_USAGE} string|rstring|string-lf|binary|rbinary|binary-lf <pattern>`,
    'Waits for the server to send something.',
    parseTcpExpect,
  ),
  ...commonRules('http-check'),
  ruleRow('http-check send', SEND_USAGE, 'Sends a request.', parseHttpSend),
  ruleRow(
    'http-check expect',
    `${EXPECT_USAGE} status|rstatus|hdr|fhdr|string|rstring|string-lf <pattern>…`,
    'Says what the response must be like.',
    parseHttpExpect,
  ),
  settingRow('http-check disable-on-404', '', 'db', 'Sends no new clients to a server whose check gets 404.', () => ({
    disablesOn404: true,
  })),
  settingRow('http-check send-state', '', 'db', 'Tells the server in a header how the proxy sees it.', () => ({
    sendsState: true,
  })),
];

export const CHECK_KEYWORDS: readonly ProxyKeyword[] = [
  ...CHECK_TYPES,
  ...CHECK_RULES,
  flagRow('option log-health-checks', 'logsHealthChecks', "Logs every change in the result of a server's checks."),
  typeRow('external-check', '', 'Checks servers by running a program.', () => ({ kind: 'external', rules: [] })),
  settingRow('external-check command', '<program>', 'db', 'Names the program of `option external-check`.', (args) => ({
    externalCommand: args.next('a program'),
  })),
  settingRow('external-check path', '<path>', 'db', 'Sets PATH for the program of an external check.', (args) => ({
    externalPath: args.next('a path'),
  })),
];

export const GLOBAL_CHECK_KEYWORDS: readonly Keyword<GlobalConfig>[] = [
  {
    name: 'spread-checks',
    args: '<percent>',
    doc: 'Varies the time between checks at random, by up to 50 percent.',
    parse: (global, args) => void (global.backends.spreadChecks = args.leadingInteger(0, 50)),
  },
  {
    name: 'max-spread-checks',
    args: '<time>',
    doc: 'Bounds the time over which the first checks are spread.',
    parse: (global, args) => void (global.backends.maxSpreadChecks = args.time()),
  },
  {
    name: 'external-check',
    args: '[preserve-env]',
    doc: 'Allows checks that run a program.',
    parse: (global, args) =>
      void (global.backends.externalChecks = args.accept('preserve-env') ? 'preserve-env' : 'on'),
  },
  hint('tune.max-checks-per-thread'),
];
