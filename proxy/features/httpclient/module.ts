import { ConfigError } from '../../config/diagnostics.ts';
import type { Module } from '../../config/language.ts';
import type { RuntimeCommand } from '../../core/commands/command.ts';
import { Headers, isToken } from '../../protocols/http/headers.ts';
import { requireResolvers } from '../dns/section.ts';
import { parseUrl, sendRequest } from './client.ts';

/** Nothing else would end the command if the server never answered. */
const COMMAND_TIMEOUT = 60_000;

const COMMAND: RuntimeCommand = {
  name: 'httpclient',
  args: '<method> <url>',
  doc: 'Sends a request, with any payload as its body, and prints the response. It needs `expert-mode on`.',
  level: 'admin',
  async run(args, { master, cli, payload }) {
    if (!cli.modes.has('e')) throw new ConfigError('This command is restricted to expert mode only.');
    if (args.accept('--htx'))
      throw new ConfigError("'--htx' prints HAProxy's internal form, which does not exist here.");
    const [method, text] = [args.optional(), args.optional()];
    if (!method || !text) throw new ConfigError("Can't start the HTTP client: not enough parameters.");
    const url = parseUrl(text);
    if (!url || !isToken(method)) throw new ConfigError("Can't start the HTTP client.");
    const { resolvers } = master.backends.discovery;
    const { response, body } = await sendRequest(
      {
        method,
        url,
        headers: new Headers(),
        body: payload === null ? null : Buffer.from(payload, 'latin1'),
        destination: null,
        timeout: COMMAND_TIMEOUT,
      },
      {
        global: master.config.global,
        async resolve(section, name, family) {
          const answer = await resolvers.get(section).resolve(name, family);
          const [record] = typeof answer === 'string' ? [] : answer.records;
          return record && 'address' in record ? record.address : undefined;
        },
        log: (line) => master.logs.event(null, 'info', line),
      },
    );
    const fields = response.headers.list.map((text, at) => (at % 2 === 0 ? `${text}: ` : `${text}\r\n`)).join('');
    return `HTTP/${response.version} ${response.status} ${response.reason}\n${fields}\r\n${body.toString('latin1')}\n`;
  },
};

export const httpClientModule: Module = {
  global: [
    {
      name: 'httpclient.resolvers.disabled',
      args: 'on|off',
      doc: 'With `on`, the HTTP client looks up no host names.',
      parse: ({ httpClient }, args) => void (httpClient.resolves = !args.onOff()),
    },
    {
      name: 'httpclient.resolvers.id',
      args: '<resolvers>',
      doc: "Names the `resolvers` section of the HTTP client (default `default`, with the system's name servers).",
      parse({ httpClient }, args, scope) {
        requireResolvers((httpClient.resolvers = args.next('the name of a resolvers section')), scope);
      },
    },
    {
      name: 'httpclient.resolvers.prefer',
      args: 'ipv4|ipv6',
      doc: 'Sets the kind of address that the HTTP client asks for first (default `ipv6`).',
      parse: ({ httpClient }, args) => void (httpClient.prefer = args.oneOf(['ipv4', 'ipv6']) === 'ipv4' ? 4 : 6),
    },
    {
      name: 'httpclient.retries',
      args: '<count>',
      doc: 'Sets how often the HTTP client tries again when no response comes (default 3).',
      parse: ({ httpClient }, args) => void (httpClient.retries = args.integer(0)),
    },
    {
      name: 'httpclient.timeout.connect',
      args: '<time>',
      doc: 'Bounds each attempt of the HTTP client to connect (default 5s).',
      parse: ({ httpClient }, args) => void (httpClient.connectTimeout = args.time()),
    },
  ],
  commands: [COMMAND],
};
