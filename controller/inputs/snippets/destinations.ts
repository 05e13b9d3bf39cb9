/** Finds the servers that a `proxy_pass` names. Its host must be known now, so that a client never chooses it. */
import { type Block, type Phrase, type Place, type Statement, literalOf } from '../../settings/snippets/snippet.ts';
import { type Finder, reachOf, servicePool, urlEndpoints } from '../objects/endpoints.ts';
import { Unusable } from '../objects/unusable.ts';
import { type Context, holderOf, optionOf } from './contexts.ts';
import type { Destination, Program } from './program.ts';

const MAX_DESTINATIONS = 16;
const BALANCER = 'upstream_balancer';
const UPSTREAM_NAME = 'proxy_upstream_name';
const BEGINS_A_PATH = /^((request_|document_)?uri|is_args)$/;

export interface Surroundings extends Pick<Program, 'constants' | 'valuesOf'> {
  finder: Finder;
  upstreams: ReadonlyMap<string, string>;
  /** Every value that `set` gives to a variable. */
  assignments: ReadonlyMap<string, { value: Phrase; place: Place }[]>;
}

function refuse(message: string): never {
  throw new Unusable('UnsupportedSetting', message);
}

type Spelling = Pick<Destination, 'given'> & { start: string; rest: Phrase };

/** Puts each possible value in the place of the variables that come before the URL's path. */
function spellings(url: Phrase, around: Surroundings): Spelling[] {
  const found: Spelling[] = [];
  const queue: Spelling[] = [{ given: [], start: '', rest: url }];
  for (let steps = 0, next = queue.shift(); next; next = queue.shift()) {
    if (++steps > 20 * MAX_DESTINATIONS) refuse(`it can lead to more than ${MAX_DESTINATIONS} servers`);
    const { given, start } = next;
    const [piece, ...rest] = next.rest;
    const name = typeof piece === 'object' ? piece.variable : '';
    const inPath =
      /\/\/[^/?]*[/?]/.test(start) || (/\/\/./.test(start) && (typeof piece === 'number' || BEGINS_A_PATH.test(name)));
    const constant = name === 'scheme' ? 'http' : new Map(Object.entries(around.constants)).get(name);
    const [only, ...more] = around.assignments.get(name) ?? [];
    if (piece === undefined || inPath) found.push(next);
    else if (typeof piece === 'string') queue.push({ given, start: start + piece, rest });
    else if (only && more.length === 0 && literalOf(only.value) === undefined)
      queue.push({ given, start, rest: [...only.value, ...rest] });
    else if (constant !== undefined && !only) queue.push({ given, start: start + constant, rest });
    else {
      const values = around.valuesOf(name) ?? refuse('its host comes from the request; write it out');
      for (const value of values.filter(Boolean))
        queue.push({ given: [...given, [name, value]], start: start + value, rest });
    }
  }
  return found;
}

/** ingress-nginx calls a Service's port `namespace-name-port`, and each of the three can have dashes. */
function namedService(
  name: string,
  { origin }: Place,
  { finder, constants }: Surroundings,
  tls: boolean,
): Destination['to'] {
  const namespace = origin && origin.object.kind !== 'ConfigMap' ? origin.object.namespace : constants.namespace;
  const words = name.startsWith(`${namespace}-`) ? name.slice(namespace.length + 1).split('-') : [];
  for (let count = Math.min(words.length - 1, 32); count > 0; count--) {
    const [service, port] = [words.slice(0, count).join('-'), words.slice(count).join('-')];
    if (!finder.lookup.get('Service', { namespace, name: service })) continue;
    const { endpoints } = servicePool(finder, namespace, { name: service, port: /^\d+$/.test(port) ? +port : port });
    return {
      id: `${namespace}/${service}:${port} ${tls}`,
      title: `Service ${service}:${port}`,
      endpoints,
      tls: tls ? {} : undefined,
    };
  }
  return refuse(`${JSON.stringify(name)} is no port of a Service in namespace ${namespace}`);
}

/** The values that the script of the context's location gives to `$proxy_upstream_name`. */
export function upstreamNames(context: Context): (Statement & { do: 'set' })[] {
  const statements = holderOf(context).block.script.flatMap((each) => (each.do === 'if' ? each.body.script : each));
  return statements.flatMap((each) => (each.do === 'set' && each.name === UPSTREAM_NAME ? each : []));
}

/** `upstream_balancer` is whatever `$proxy_upstream_name` says. In the Ingress's location that starts as its own pods. */
export function balanced(context: Context, around: Surroundings, shape: Omit<Destination, 'to'>): Destination[] {
  const { namespace, service_name: service, service_port: port } = around.constants;
  const own = `${namespace}-${service}-${port}`;
  const sets = upstreamNames(context);
  const names = new Map(
    sets.map(({ value, place }) => [literalOf(value) ?? refuse(`$${UPSTREAM_NAME} must be written out`), place]),
  );
  names.delete(own);
  names.delete('-');
  const others = [...names].map(([name, place]): Destination => {
    const to = namedService(name, place, around, shape.scheme === 'https');
    return { ...shape, place: shape.place ?? place, given: [...shape.given, [UPSTREAM_NAME, name]], to };
  });
  const given: Destination['given'] = others.length > 0 ? [...shape.given, [UPSTREAM_NAME, own]] : shape.given;
  // Outside the Ingress's location none of its checks have been passed, so its pods are reached only by name.
  const named = sets.find(({ value }) => literalOf(value) === own);
  if (context.inRoute) return [...others, { ...shape, given, to: undefined }];
  if (!named && others.length === 0) refuse(`it needs a Service in $${UPSTREAM_NAME}`);
  return named
    ? [...others, { ...shape, given, to: namedService(own, named.place, around, shape.scheme === 'https') }]
    : others;
}

export function destinationsOf(
  context: Context,
  { url, grpc, fastcgi, place }: NonNullable<Block['pass']>,
  around: Surroundings,
): Destination[] {
  const { finder, upstreams } = around;
  if (fastcgi && !(context.inRoute && context.settings.backendFastcgi))
    refuse('fastcgi_pass belongs in the configuration-snippet of an Ingress with backend-protocol FCGI');
  const computed = literalOf(url) === undefined;
  const destinations = spellings(url, around).flatMap(({ given, start, rest }): Destination[] => {
    const [, scheme = '', authority = '', first = ''] =
      /^(https?):\/\/([^/?]+)([!-~]*)$/.exec(start) ?? refuse('it needs an http or https URL');
    const shape = { given, scheme, authority, path: [...(first ? [first] : []), ...rest], computed, place };
    const kind = context.location?.match.kind;
    if (first && !computed && kind !== 'exact' && kind !== 'prefix')
      refuse('here its URL cannot have a path; use rewrite with break');
    if (authority === BALANCER) return balanced(context, around, shape);
    const [, name = '', number] =
      /^(\[[\da-f:]+\]|[\w.-]+)(?::(\d{1,5}))?$/i.exec(upstreams.get(authority) ?? authority) ??
      refuse('it needs a host and a port');
    const tls = scheme === 'https';
    const [host, port] = [name.replace(/[[\]]/g, '').toLowerCase(), Number(number ?? (tls ? 443 : 80))];
    if (port < 1 || port > 65_535) refuse('it needs a port up to 65535');
    // A tenant's `set` can give a value to a variable in the administrator's URL.
    const trusted = place.origin?.object.kind === 'ConfigMap' && !computed;
    const reach = trusted ? 'anywhere' : reachOf(finder.options, finder.base.settings);
    const verifies = Boolean(optionOf(context, 'verifiesServer'));
    const serverName = (!context.inRoute && context.settings.backendName) || host;
    const to = {
      id: ['pass', tls, host, port, reach, verifies, serverName, grpc].join(' '),
      title: `${host}:${port}`,
      endpoints: urlEndpoints(finder, host, port, reach),
      tls: tls
        ? { trust: verifies ? ('system' as const) : undefined, verifiedName: serverName, sni: serverName }
        : undefined,
      http2: grpc,
    };
    return [{ ...shape, to }];
  });
  if (destinations.length > MAX_DESTINATIONS) refuse(`it can lead to more than ${MAX_DESTINATIONS} servers`);
  return destinations;
}
