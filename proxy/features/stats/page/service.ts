import { timingSafeEqual } from 'node:crypto';
import type { ProxyConfig } from '../../../config/proxy.ts';
import { serveBuffered, type ServiceBody } from '../../../core/buffered-service.ts';
import { type Action, Verdict } from '../../../core/rule.ts';
import type { Stream } from '../../../core/stream.ts';
import type { Request, Response } from '../../../protocols/http/message.ts';
import { digestOf } from '../../rules/auth/hasher.ts';
import { askForPassword } from '../../rules/auth/keywords.ts';
import { authorizationOf, parseBasic } from '../../rules/auth/verify.ts';
import { freshResponse, parseUrlOptions, readDocument } from '../service.ts';
import type { PageSettings } from '../settings.ts';
import { ADMINISTER, type AdminOutcome, type DocumentRequest } from '../topics.ts';

/** The URL option, the format and its media type. */
const FORMATS = [
  ['json-schema', 'schema', 'application/json'],
  ['json', 'json', 'application/json'],
  ['csv', 'csv', 'text/plain'],
  ['typed', 'typed', 'text/plain'],
] as const;

/** The options that outlast an admin action. */
const VIEW_OPTIONS = ['up', 'no-maint', 'norefresh', 'scope', 'problems', 'from'];

function hasAccount(stream: Stream, accounts: readonly string[]): boolean {
  const given = parseBasic(authorizationOf(stream));
  const digest = given && digestOf(`${given.name}:${given.password}`);
  return digest !== undefined && accounts.some((account) => timingSafeEqual(digest, digestOf(account)));
}

/** Browsers say where a form came from. Scripts send neither header, and have no cookies or passwords to abuse. */
function isCrossSite(request: Request): boolean {
  const site = request.headers.get('sec-fetch-site');
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  const from = request.headers.get('origin') ?? request.headers.get('referer');
  const host = request.headers.get('host') ?? request.authority;
  return from !== undefined && (!URL.canParse(from) || new URL(from).host !== host?.toLowerCase());
}

/** One request for the page. */
class PageRequest {
  private readonly stream: Stream;
  private readonly page: PageSettings;
  private readonly scope: readonly string[] | null;
  private readonly options: Map<string, string[]>;
  private readonly isAdmin: boolean;

  constructor(stream: Stream, page: PageSettings, scope: readonly string[] | null) {
    this.stream = stream;
    this.page = page;
    this.scope = scope;
    this.options = parseUrlOptions(stream.request!.pathAndQuery.slice(page.uri.length));
    this.isAdmin = page.adminIf.some((condition) => condition(stream));
  }

  show(): [Response, ServiceBody] {
    const { page, scope, options } = this;
    const { master, config } = this.stream.runtime;
    const [, format = 'page', type = 'text/html; charset=utf-8'] = FORMATS.find(([name]) => options.has(name)) ?? [];
    const response = freshResponse(200, type);
    const request: DocumentRequest = { format, scope, options };
    if (format === 'page') {
      response.headers.add('x-frame-options', 'SAMEORIGIN');
      request.page = {
        uri: page.uri,
        admin: this.isAdmin,
        refresh: page.refresh,
        showsVersion: page.showsVersion,
        showsLegends: page.showsLegends,
        showsModules: page.showsModules,
        node: page.node === '' ? config.global.process.node : page.node,
        description: page.description === '' ? config.global.process.description : page.description,
      };
    }
    return [response, readDocument(master, request)];
  }

  async submit(body: Buffer): Promise<[Response, ServiceBody]> {
    if (isCrossSite(this.stream.request!)) {
      return [freshResponse(403, 'text/plain'), 'Admin actions are not accepted from other sites.\n'];
    }
    const form = new URLSearchParams(body.toString('latin1'));
    const action = { backend: form.get('b') ?? '', servers: form.getAll('s'), action: form.get('action') ?? '' };
    const { master } = this.stream.runtime;
    return this.redirect(this.isAdmin ? await master.call(ADMINISTER, { ...action, scope: this.scope }) : 'DENY');
  }

  redirect(outcome: AdminOutcome): [Response, ServiceBody] {
    const kept = VIEW_OPTIONS.map((name) => {
      const value = this.options.get(name)?.[0];
      return value === undefined ? '' : `;${name}${value && `=${encodeURIComponent(value)}`}`;
    });
    const response = freshResponse(303, 'text/plain');
    response.headers.add('content-length', '0');
    response.headers.add('location', `${this.page.uri};st=${outcome}${kept.join('')}`);
    return [response, ''];
  }
}

export function pageAction(page: PageSettings, { name }: ProxyConfig): Action {
  const scope = page.scope?.map((each) => (each === '.' ? name : each)) ?? null;
  return (stream) => {
    const { pathAndQuery, method } = stream.request!;
    if (!pathAndQuery.startsWith(page.uri)) return Verdict.Next;
    const rule = page.rules.find(({ condition }) => condition?.(stream) ?? true);
    stream.nameService('<STATS>');
    if (rule?.action === 'deny') {
      stream.fail(403, 'P');
      return Verdict.Done;
    }
    if (rule ? rule.action === 'auth' : page.accounts.length > 0 && !hasAccount(stream, page.accounts)) {
      return askForPassword(stream, rule?.realm ?? page.realm);
    }
    const visit = new PageRequest(stream, page, scope);
    serveBuffered(stream, '<STATS>', async (respond, body) => {
      if (method === 'POST') respond(...(await visit.submit(body)));
      else respond(...(method === 'GET' || method === 'HEAD' ? visit.show() : visit.redirect('IVAL')));
    });
    return Verdict.Done;
  };
}
