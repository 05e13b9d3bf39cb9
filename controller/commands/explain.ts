import { STATUS_CODES } from 'node:http';
import { explainRequest } from '../explain/explain.ts';
import type { Explanation, RuleReport } from '../explain/explanation.ts';
import type { Request } from '../explain/request-state.ts';
import { modelOf } from '../inputs/builder.ts';
import { socketAddress } from '../render/servers.ts';
import type { ReportFlags } from './flags.ts';
import { takeSnapshot } from './snapshot.ts';
import { printable, shortened, table } from './terminal.ts';

export interface ExplainFlags extends ReportFlags {
  request: string;
  header?: string[];
  gateway?: string;
}

const MOST_OTHER_RULES = 20;

export async function explain(url: string, flags: ExplainFlags): Promise<void> {
  const request = parseRequest(url, flags.request, flags.header ?? []);
  const { store, options, errors } = await takeSnapshot(flags);
  for (const error of errors) console.error(`error: ${printable(error)}`);
  const explanation = explainRequest(modelOf(store, options), request, flags.gateway);
  const json = flags.output === 'json';
  console.log(json ? JSON.stringify(explanation, undefined, 2) : asText(request, explanation).join('\n'));
}

/** Unlike `new URL`, this keeps the path as it was typed, dot segments and all. */
export function parseRequest(url: string, method: string, headerLines: string[]): Request {
  const [, scheme = 'http', host, path = '/', query = ''] =
    /^(?:(https?):\/\/)?([^\s/?#@]+)(?<!:)(\/[^?#]*)?(\?[^#]*)?(?:#.*)?$/i.exec(url) ?? [];
  if (!host)
    throw new Error(`${JSON.stringify(url)} is not an http or https URL, such as https://shop.example.com/cart`);
  const headers = new Map([['host', host]]);
  for (const line of headerLines) {
    const [, name, value = ''] = /^([\w.-]+):\s*(.*)$/.exec(line) ?? [];
    if (!name) throw new Error(`${JSON.stringify(line)} is not a header; write it as "Name: value"`);
    headers.set(name.toLowerCase(), value.trim());
  }
  const encoded = path.replace(/[^!-~]+/g, encodeURI);
  return {
    scheme: scheme.toLowerCase() as Request['scheme'],
    method: method.toUpperCase(),
    path: encoded,
    query,
    headers,
  };
}

function statusLine(status: number): string {
  return `${status} ${STATUS_CODES[status] ?? ''}`.trim();
}

function ruleRow({ kind = 'Ingress', ingress, host, path, match, service }: RuleReport): string[] {
  return [`${kind} ${ingress}`, `${host}${path}`, match, service ? `-> ${service}` : ''];
}

function section(title: string, rows: string[][]): string[] {
  return rows.length > 0 ? ['', title, ...table(rows)] : [];
}

function asText(
  request: Request,
  { host, path, gateway, winner, others, canary, outcome, checks, settings, endpoints, problems }: Explanation,
): string[] {
  const { status, location, target, why } = outcome;
  const result = status ? `${statusLine(status)}${location ? ` to ${location}` : ''}` : 'Forwarded';
  const rewritten = target !== undefined && target !== request.path + request.query;
  const hidden = others.length - MOST_OTHER_RULES;
  const nearest = others.toSorted((a, b) => Number(a.why.includes('not match')) - Number(b.why.includes('not match')));
  return [
    printable(`${request.method} ${request.scheme}://${host}${request.path}${request.query}`),
    ...(gateway ? [printable(`At Gateway ${gateway.name}, listener ${gateway.listener}`)] : []),
    ...(path === request.path ? [] : [printable(`Rules see the path as ${path}`)]),
    printable(`${result}: ${why}${rewritten ? `, as ${target}` : ''}.`),
    ...section('Rule', winner ? [[...ruleRow(winner), `backend ${winner.backend}`]] : []),
    ...section(
      'Canary',
      canary ? [[...ruleRow(canary), `gets ${+(canary.share * 100).toFixed(2)}% of such requests: ${canary.why}`]] : [],
    ),
    ...section(
      'Rules that lost',
      nearest.slice(0, MOST_OTHER_RULES).map((other) => [...ruleRow(other), other.why]),
    ),
    ...(hidden > 0 ? [`  and ${hidden} more, which --output json lists`] : []),
    ...section(
      'The request needs',
      checks.map((check) => [check]),
    ),
    ...section(
      'Settings',
      settings.map(({ name, value, origin }) => [name, shortened(value), `from ${origin}`]),
    ),
    ...section(
      'Endpoints',
      endpoints.map(({ address, port, terminating, distant }) => [
        socketAddress(address, port),
        terminating ? 'terminating' : distant ? 'ready, but nearer ones are preferred' : 'ready',
      ]),
    ),
    ...section(
      'Problems',
      problems.map(({ reason, message }) => [reason, message]),
    ),
  ];
}
