import { ConfigError } from '../../config/diagnostics.ts';
import type { ProxyKeyword } from '../../config/keywords.ts';
import type { Module } from '../../config/language.ts';
import type { ProxyConfig } from '../../config/proxy.ts';
import type { Scope } from '../../config/scope.ts';
import type { ServerConfig } from '../../config/server.ts';
import { appendRule } from '../../core/rule.ts';
import { fetchOf } from '../../expressions/rows.ts';
import { Application } from './application.ts';
import { FCGI_APP } from './section.ts';

const applicationOf = ({ fastcgi }: ProxyConfig): Application | null =>
  fastcgi instanceof Application ? fastcgi : null;

function useKeyword(name: string, doc: string): ProxyKeyword {
  return {
    name,
    args: '<name>',
    where: 'b',
    doc,
    parse(proxy, args, scope) {
      const config = scope.requireSection(FCGI_APP, args.next('the name of an fcgi-app section'));
      const earlier = applicationOf(proxy)?.config ?? config;
      if (earlier !== config) throw new ConfigError(`'${proxy.name}' already uses the fcgi-app '${earlier.name}'`);
      proxy.fastcgi ??= new Application(config);
    },
  };
}

const speaksFastCgi = ({ connection }: ServerConfig): boolean => connection.protocol === 'fcgi';

function attach(server: ServerConfig, proxy: ProxyConfig): void {
  if (speaksFastCgi(server)) server.connection = { ...server.connection, otherProtocol: proxy.fastcgi };
}

/** A server may stand before `use-fcgi-app`, or be added at run time to a backend that was finished long ago. */
function finishServer(server: ServerConfig, scope: Scope): void {
  const { proxy } = scope;
  if (!proxy || (!speaksFastCgi(server) && server.check.protocol !== 'fcgi')) return;
  attach(server, proxy);
  scope.link(() => {
    if (!proxy.fastcgi) throw new ConfigError(`server '${server.name}' speaks FastCGI, so it needs 'use-fcgi-app'`);
  });
}

function finishProxy(proxy: ProxyConfig, scope: Scope): void {
  const application = applicationOf(proxy);
  if (!application) return;
  if (proxy.mode !== 'http') scope.alert(`'${proxy.name}' needs 'mode http' for its fcgi-app`, proxy.place);
  if (proxy.servers.length > 0 && !proxy.servers.some(speaksFastCgi))
    scope.alert(`'${proxy.name}' has an fcgi-app, but no server with 'proto fcgi'`, proxy.place);
  for (const server of proxy.servers) attach(server, proxy);
  appendRule(proxy, 'requestReady', {
    // A listen section also runs this for the requests that it sends to other backends.
    condition: ({ backend }) => backend.fastcgi === application,
    action: (stream) => application.prepare(stream),
    place: proxy.place,
  });
}

export const fastcgiModule: Module = {
  sections: [FCGI_APP],
  proxy: [
    useKeyword('use-fcgi-app', 'Names the application that the servers with `proto fcgi` run.'),
    useKeyword('filter fcgi-app', 'The same as `use-fcgi-app`.'),
  ],
  fetches: (['docroot', 'index'] as const).map((field) =>
    fetchOf(
      `fcgi.${field}`,
      'str',
      'request',
      `The \`${field}\` of the backend's FastCGI application.`,
      ({ backend }) => applicationOf(backend)?.config[field] || undefined,
    ),
  ),
  finishServer,
  finishProxy,
};
