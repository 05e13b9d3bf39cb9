import Handlebars from 'handlebars';
import type { User } from '../model/conditions.ts';
import type { HttpListener } from '../model/listeners.ts';
import type { ProxySettings } from '../model/proxy.ts';
import type { PlanOptions } from '../plan.ts';
import { time, word } from './quote.ts';
import backend from './templates/backend.hbs?raw';
import firewallEngine from './templates/firewall-engine.hbs?raw';
import firewall from './templates/firewall.hbs?raw';
import frontend from './templates/frontend.hbs?raw';
import head from './templates/head.hbs?raw';
import servers from './templates/servers.hbs?raw';
import stream from './templates/stream.hbs?raw';
import table from './templates/table.hbs?raw';
import tcp from './templates/tcp.hbs?raw';
import tracing from './templates/tracing.hbs?raw';
import udp from './templates/udp.hbs?raw';
import users from './templates/users.hbs?raw';

// Templates lay sections out. Rules reach them as finished `lines`, so they decide nothing about a request.

export interface ServersView {
  serverOptions: string;
  servers: string[];
}

interface BackendView extends ServersView {
  name: string;
  defaults: 'common' | 'secure';
  lines: string[];
}

interface TcpView extends ServersView {
  name: string;
  binds: string[] | undefined;
  logFormat: string | undefined;
  unlogged: boolean | undefined;
  idleTimeout: number;
  algorithm: string | undefined;
  lines: string[];
}

interface UdpView {
  name: string;
  binds: string[];
  logFormat: string | undefined;
  unlogged: boolean | undefined;
  idleTimeout: number | undefined;
  replies: number | undefined;
  lines: string[];
  backends: (ServersView & { name: string })[];
}

export interface FrontendView {
  name: string;
  binds: string[];
  http3: { binds: string[]; altSvc: string } | undefined;
  gzipTypes: readonly string[] | undefined;
  brotli: HttpListener['brotli'];
  lines: string[];
  passthrough: { name: string; binds: string[]; lines: string[]; socket: string } | undefined;
}

/** What all frontends share. */
export type FrontendCommons = Pick<
  HeadView,
  'proxy' | 'options' | 'extended' | 'logFormat' | 'logLine' | 'captureLengths' | 'tracing'
>;

interface HeadView {
  proxy: ProxySettings;
  options: PlanOptions;
  /** The proxy knows the `x-` keywords. */
  extended: boolean;
  headSize: number;
  dhFile: string | undefined;
  maxReuse: number | undefined;
  logTargets: string[];
  logFormat: string;
  logLine: string[];
  routeMetrics: string[];
  captureLengths: number[];
  peers: { name: string; address: string }[] | undefined;
  commonRules: string[];
  /** The path of the filter's config. */
  tracing: string | undefined;
  statsBinds: string[];
}

interface TableView {
  name: string;
  type: string;
  size: number;
  expire: number;
  store: string;
  shared: boolean;
  summed: boolean;
}

const OPTIONS = { strict: true, noEscape: true, preventIndent: true };

const handlebars = Handlebars.create();
handlebars.registerHelper({ word, time });

/** Templates are indented for their readers. The output has two spaces inside a section, and an empty line after it. */
function template<View>(text: string): Handlebars.TemplateDelegate<View> {
  // A registered partial would be set up anew for each backend.
  const render = handlebars.compile<View>(text.replaceAll('{{> servers}}\n', servers), OPTIONS);
  return (view) =>
    `${render(view)
      .replace(/\n(?: *\n)+/g, '\n')
      .replace(/^ +/gm, '  ')
      .replace(/\n(?=\w)/g, '\n\n')}\n`;
}

export const TEMPLATES = {
  backend: template<BackendView>(backend),
  firewall: template<{ address: string }>(firewall),
  firewallEngine: template<{ engine: string; timeout: string; frameSize: number; bodySize: number; body: string }>(
    firewallEngine,
  ),
  frontend: template<FrontendCommons & FrontendView>(frontend),
  head: template<HeadView>(head),
  stream: template<Pick<TcpView, 'name' | 'binds' | 'logFormat' | 'unlogged' | 'idleTimeout' | 'lines'>>(stream),
  table: template<TableView>(table),
  tcp: template<TcpView>(tcp),
  tracing: template<{ exporter: string; methods: string; query: string }>(tracing),
  udp: template<UdpView>(udp),
  users: template<{ name: string; users: readonly User[] }>(users),
};
