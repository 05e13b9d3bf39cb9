// Keywords that HAProxy itself has dropped. Old guides and exports still have them.
import type { Args } from './args.ts';
import { ConfigError } from './diagnostics.ts';

const SUCCESSORS: readonly [pattern: string, advice: string][] = [
  ['nbproc', "delete the line, or use 'nbthread'"],
  ['debug', "use 'log stdout'"],
  ['tune.chksize|stats bind-process|option http-use-htx|option http-tunnel', 'delete the line'],
  ['option forceclose', "use 'option httpclose'"],
  ['option http_proxy', "use 'http-request set-dst'"],
  ['contimeout', "use 'timeout connect'"],
  ['clitimeout', "use 'timeout client'"],
  ['srvtimeout', "use 'timeout server'"],
  ['redispatch', "use 'option redispatch'"],
  ['appsession', "use 'cookie' or a stick table"],
  ['monitor-net', "use 'http-request return' with a condition on 'src'"],
  ['block', "use 'http-request deny'"],
  ['reqadd', "use 'http-request add-header'"],
  ['reqi?del', "use 'http-request del-header'"],
  ['reqi?rep', "use 'http-request replace-path', 'replace-uri' or 'replace-header'"],
  ['reqi?(?:allow|deny|pass|tarpit)', "use 'http-request allow', 'deny' or 'tarpit'"],
  ['rspadd', "use 'http-response add-header'"],
  ['rspi?del', "use 'http-response del-header'"],
  ['rspi?rep', "use 'http-response replace-header'"],
  ['rspi?deny', "use 'http-response deny'"],
];

export function refuseRemoved(args: Args): void {
  const start = `${args.peek()} ${args.peek(1)} `;
  for (const [pattern, advice] of SUCCESSORS) {
    const name = new RegExp(`^(?:${pattern})(?= )`).exec(start)?.[0];
    if (name) throw new ConfigError(`'${name}' has been removed from HAProxy; ${advice}`);
  }
}
