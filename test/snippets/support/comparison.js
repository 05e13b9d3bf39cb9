/**
 * Sends the same requests to real nginx and to Fairlead, and compares the status, the headers, the body and what each
 * server behind them saw. A site is:
 *
 * | `location`, `server`, `auth`, `annotations` | the snippets and other annotations of its first Ingress |
 * | `paths` | that Ingress's paths, each its text or `[text, pathType, service]`; `/` by default |
 * | `more` | further Ingresses on the same host, with the same fields |
 * | `configMap` | the ConfigMap's keys |
 * | `requests` | each a path or the options of `request`, with the `status` that both must give, and `foreseeable: false` where `explain` cannot know it |
 *
 * In any text, APP, OTHER and AUTH stand for the addresses of the three pods.
 */
import { expect } from 'vitest';
import { parseRequest } from '../../../controller/commands/explain.ts';
import { explainRequest } from '../../../controller/explain/explain.ts';
import { modelOf } from '../../../controller/inputs/builder.ts';
import { config, ingress, planOptions, problemLines, service, storeOf } from '../../routes/support/planning.js';
import { createStage } from '../../routes/support/stage.js';
import { httpOrigin, request } from '../../support/index.js';
import { startNginx } from '../../support/nginx.js';
import { nginxConfig } from './nginx-config.js';

export const HOST = 'shop.test';

/** These belong to one hop, or Fairlead sends them on every request whatever its location. */
const UNCOMPARED =
  /^(date|server|connection|content-length|transfer-encoding|x-(forwarded-(for|host|port|proto|scheme)|real-ip|request-id|scheme|sent-from|original-forwarded-\w+))$/;

/** The client steers the first pod with `x-status`, `x-reply` (headers as JSON) and `x-body`. The auth service wants `x-token`. */
function answerOf(name, { url, headers }, isFirst) {
  if (name === 'auth') {
    const user = headers['x-token'];
    const status = user === undefined ? 401 : user === 'banned' ? 403 : 200;
    return {
      status,
      headers: { 'x-user': user, 'x-email': user && `${user}@shop.test`, 'x-reason': `said ${status}` },
    };
  }
  if (name === 'other' && url.startsWith('/errors/')) return { body: `page ${url}` };
  const reply = { 'content-type': 'text/html', 'x-pod': name, ...JSON.parse(headers['x-reply'] ?? '{}') };
  return {
    status: Number((isFirst && headers['x-status']) || 200),
    headers: reply,
    body: headers['x-body'] ?? `from ${name}`,
  };
}

const compared = (headers) => Object.fromEntries(Object.entries(headers).filter(([name]) => !UNCOMPARED.test(name)));

function resultOf(response, seen) {
  if (!response) return { status: 'closed' };
  const headers = compared(response.headers);
  const minutes = Math.round((Date.parse(headers.expires) - Date.now()) / 60_000);
  if (Math.abs(minutes) < 1_000_000) headers.expires = `in ${minutes + 0} minutes`;
  return { status: response.status, headers, body: response.body, seen };
}

/** Each of the two has pages of its own for errors and redirects. */
function withoutOwnPage({ status, headers: all, seen }) {
  const headers = { ...all, 'content-type': undefined };
  if (headers['cache-control'] === 'no-cache' && status >= 400 && !headers.expires) delete headers['cache-control'];
  return { status, headers, seen };
}

export async function createComparison(engine = 'fairlead', stageOf = createStage) {
  const stage = await stageOf(engine);
  const seen = [];
  const pods = {};
  for (const name of ['app', 'other', 'auth']) {
    pods[name] = await httpOrigin((sent) => {
      const { host, ...headers } = compared(sent.headers);
      seen.push({
        pod: name,
        line: `${sent.method} ${sent.url}`,
        headers,
        body: sent.body,
        ...(name !== 'auth' && { host }),
      });
      return answerOf(name, sent, seen.filter(({ pod }) => pod !== 'auth').length === 1);
    });
  }
  const notFound = await httpOrigin({ status: 404, body: '<center>nginx' });
  const services = Object.entries(pods).flatMap(([name, { port }]) => service('shop', name, [{ port }]));
  const filled = (value) =>
    JSON.parse(JSON.stringify(value).replace(/\b(APP|OTHER|AUTH)\b/g, (name) => pods[name.toLowerCase()].address));

  const describe = (site) => ({
    configMap: site.configMap ?? {},
    ingresses: [site, ...(site.more ?? [])].map(({ paths = ['/'], location, server, auth, annotations }) => ({
      paths: paths.map((entry) => Object.assign(['', 'Prefix', 'app'], [entry].flat())),
      annotations: filled({
        'configuration-snippet': location,
        'server-snippet': server,
        'auth-snippet': auth,
        ...annotations,
      }),
    })),
  });
  const send = async (port, options) => {
    seen.length = 0;
    const response = await request(port, options).catch(() => undefined);
    return resultOf(response, seen.slice());
  };

  /** Serves the site with Fairlead alone. */
  async function serve(written, profile = 'ingress-nginx') {
    const site = describe(filled(written));
    const ingresses = site.ingresses.map(({ paths, annotations }, at) => {
      const prefixed = Object.entries(annotations).map(([key, value]) => [`nginx.ingress.kubernetes.io/${key}`, value]);
      return ingress('shop', `i${at}`, { hosts: [HOST], paths, annotations: Object.fromEntries(prefixed), age: -at });
    });
    const objects = [config(site.configMap), ...services, ...ingresses];
    const plan = await stage.serve(objects, { profile });
    return { site, problems: problemLines(plan), model: modelOf(storeOf(objects), planOptions(stage.options)) };
  }

  /** Gives what both did with each request, and the problems that Fairlead reported. */
  async function compare(written) {
    const { site, problems, model } = await serve(written);
    const nginx = await startNginx(...nginxConfig(site, pods, notFound.port));
    const results = [];
    try {
      for (const step of filled(written.requests)) {
        const { status, foreseeable = true, ...rest } = typeof step === 'string' ? { path: step } : step;
        const options = { method: 'GET', path: '/', ...rest, headers: { host: HOST, ...rest.headers } };
        const title = `${JSON.stringify(rest)} with ${JSON.stringify(problems)}`;
        const [theirs, ours] = [await send(nginx.port, options), await send(stage.httpPort, options)];
        const isOwnPage =
          theirs.body?.includes('<center>nginx') ||
          (options.method === 'HEAD' && theirs.seen?.length === 0 && theirs.status >= 300);
        const trim =
          isOwnPage || (theirs.body === '' && (theirs.seen.length === 0 || theirs.status >= 400))
            ? withoutOwnPage
            : (result) => result;
        expect(trim(ours), `Fairlead (received) against nginx (expected): ${title}`).toEqual(trim(theirs));
        if (status) expect(ours.status, title).toBe(status);
        if (foreseeable) expectExplained(model, options, ours, title);
        results.push(ours);
      }
    } finally {
      await nginx.stop();
    }
    return { results, problems };
  }

  return { compare, serve, stage, pods, send: (options) => send(stage.httpPort, options) };
}

/** Unless it depends on the client or on a server, `explain` knows what happens. */
function expectExplained(model, { method, path, headers }, result, title) {
  const lines = Object.entries(headers).map((pair) => pair.join(': '));
  const { outcome, checks } = explainRequest(model, parseRequest(`http://${HOST}${path}`, method, lines));
  const certain = checks.every((check) => check.startsWith('a body of'));
  if (
    !certain ||
    headers['x-status'] ||
    headers['x-reply'] ||
    result.status === 413 ||
    result.status === 502 ||
    /\$remote_/.test(outcome.target)
  )
    return;
  const line = result.seen?.at(-1)?.line;
  const real = line
    ? { target: line.split(' ')[1] }
    : { status: result.status === 'closed' ? 444 : result.status, location: result.headers?.location };
  expect({ status: outcome.status, location: outcome.location, target: outcome.target }, `explain: ${title}`).toEqual(
    real,
  );
}
