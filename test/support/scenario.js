import { expect } from 'vitest';
import { tempDir } from './cleanup.js';
import { connect, formatRequest } from './client.js';
import { onBoth } from './engines.js';
import { httpOrigin } from './origins.js';
import { startProxy } from './proxy.js';

const EXPECTATIONS = ['response', 'responses', 'origin', 'reply', 'log'];
const STOPPING = /Proxy \S+ stopped \(cumulated|Stopping (frontend|backend|proxy) /;

/**
 * Hides what differs from run to run: dates, ephemeral ports, and groups of timers or connection counts (but not -1).
 * Also the size in an HTTP log line, where HAProxy 2.6 counts its internal form of a message.
 */
export function normalise(text) {
  return text
    .replace(/\d\d\/\w{3}\/\d{4}:\d\d:\d\d:\d\d(\.\d+)?/g, 'DATE')
    .replace(/\w{3}, \d\d[ -]\w{3}[ -]\d{2,4} \d\d:\d\d:\d\d GMT/g, 'DATE')
    .replace(/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?/g, 'DATE')
    .replace(/(?<=[\d\]]:)(3[2-9]|[4-6]\d)\d{3}\b/g, 'PORT')
    .replace(/(?<=^| )[-+]?\d+(\/[-+]?\d+){2,4}(?= |$)/g, (group) => group.replace(/(?<![-\d])\d+/g, 'N'))
    .replace(/(?<=\/\+?N \d{3} \+?)\d+(?= )/g, 'BYTES');
}

/** Lets an expectation hold a RegExp for a string, and undefined for something that must be absent. */
function expectMatch(actual, wanted, place) {
  if (wanted instanceof RegExp) expect(actual, place).toMatch(wanted);
  else if (wanted?.constructor !== Object && !Array.isArray(wanted)) expect(actual, place).toEqual(wanted);
  else {
    expect(actual, place).toBeTruthy();
    if (Array.isArray(wanted)) expect(actual, place).toHaveLength(wanted.length);
    for (const [key, value] of Object.entries(wanted)) expectMatch(actual[key], value, `${place}.${key}`);
  }
}

async function exchange(proxy, step) {
  if (step.command) return { responses: [], reply: await proxy.command(await proxy.folder.fill(step.command)) };
  const wire = await connect(proxy.ports[step.port ?? 'default'], step);
  const data = typeof step.send === 'string' ? await proxy.folder.fill(step.send) : (step.send ?? formatRequest(step));
  if (step.halfClose) wire.end(data);
  else wire.send(data);
  const responses = [];
  const count = step.responses?.length ?? ('reply' in step && !step.response ? 0 : 1);
  const headOnly = data.slice(0, 5).toString() === 'HEAD ';
  while (responses.length < count) {
    const response = await wire.message({ headOnly });
    if (!response) break;
    if (step.responses || response.status >= 200 || response.status === 101) responses.push(response);
  }
  const reply = 'reply' in step || responses.length < count ? await wire.readToEnd() : undefined;
  wire.close();
  return { responses, reply };
}

async function run(engine, spec, shared) {
  const origins = {};
  for (const [name, answers] of Object.entries(spec.origins ?? { app: { body: 'ok' } })) {
    origins[name] = await httpOrigin(answers, { port: shared.originPorts[name], ...spec.originOptions?.[name] });
    shared.originPorts[name] = origins[name].port;
  }
  const { config, files, args, env } = spec;
  const proxy = await startProxy({ engine, config, files, args, env, origins, dir: shared.dir, ports: shared.ports });
  const hide = (text) => text && (spec.normalise ?? String)(normalise(text));
  const view = ({ line, rawHeaders, bytes, trailers, name }) => ({
    name,
    head: [line, ...rawHeaders.map((pair) => pair.join(': '))].map(hide),
    body: hide(bytes.toString('latin1')),
    trailers,
  });
  const steps = [];
  for (const [index, step] of spec.steps.entries()) {
    const place = `${engine}, step ${index + 1} (${step.path ?? step.command ?? String(step.send ?? '/').split('\r')[0]})`;
    const seen = Object.values(origins).map((origin) => origin.requests.length);
    const { responses, reply } = await exchange(proxy, step);
    const forwarded = Object.entries(origins).flatMap(([name, { requests }], at) =>
      requests.slice(seen[at]).map((request) => ({ ...request, name })),
    );
    const origin = Array.isArray(step.origin) ? forwarded : (forwarded.at(-1) ?? null);
    const actual = { response: responses[0] ?? null, responses, origin, reply };
    for (const key of Object.keys(actual)) if (key in step) expectMatch(actual[key], step[key], `${place}: ${key}`);
    if (step.log) await proxy.logLine(step.log);
    if (!step.differs)
      steps.push({ step: index + 1, got: responses.map(view), reply: hide(reply), sent: forwarded.map(view) });
  }
  await proxy.stop('SIGUSR1');
  for (const origin of Object.values(origins)) await origin.stop();
  // The stop is the harness's doing, and so is what is logged of it.
  const logs = spec.compareLogs === false ? [] : proxy.stdout.filter((line) => !STOPPING.test(line));
  return { steps, logs: logs.map(hide).toSorted((a, b) => a.localeCompare(b)) };
}

/**
 * Defines a differential test. The steps run on haproxy and on our proxy, with the same ports and folder. Each engine must
 * meet the expectations, and both must agree on all that the origins received, the client got and stdout logged.
 *
 * A step opens one connection, or runs `command` on the stats socket.
 * - It sends `send` (raw bytes), or `method`, `path`, `headers`, `body`; to `port` (a name); with `tls`, `from`, `preface`, `halfClose`.
 * - It expects, as partial objects in which a RegExp matches a string and undefined means absent: `response` (null for
 *   none) or `responses` (1xx too); `origin` (the request that arrived, with the origin's `name`; null for none; a list for
 *   several); `reply` (raw bytes up to the close, or a command's answer); `log` (text or pattern in a line of stdout).
 * - `differs: 'why'` keeps it out of the comparison.
 *
 * @param {string} name
 * @param {object} spec or an async function that gives it, such as one that makes certificates first
 * @param {string} spec.config as for `startProxy`, like `files`, `args` and `env`
 * @param {Record<string, unknown>} [spec.origins] answers for `httpOrigin`, by name; by default `app` says "ok"
 * @param {Record<string, object>} [spec.originOptions] options for `httpOrigin`, by name
 * @param {object[]} spec.steps
 * @param {(text: string) => string} [spec.normalise] hides more from the comparison; or set `compareLogs: false`
 * @param {string} [spec.since] the HAProxy version that brought the keyword, if later than 2.6: beside an older haproxy
 *   only our proxy runs it, and the comparison shows as skipped
 * @param {{since?: string}} [options] where `since` goes if `spec` is a function
 * @example
 * scenario('denies by path', {
 *   config: `
 *     listen web
 *       bind 127.0.0.1:{{port}}
 *       log stdout format raw local0
 *       option httplog
 *       http-request deny if { path /admin }
 *       server app {{app}}`,
 *   steps: [
 *     { path: '/', response: { status: 200 }, origin: { headers: { host: 'localhost' } } },
 *     { send: 'GET /admin HTTP/1.0\r\n\r\n', response: { status: 403 }, origin: null, log: ' PR-- ' },
 *   ],
 * });
 */
export function scenario(name, spec, { since = spec.since } = {}) {
  const play = async (engine, shared) => {
    shared.spec ??= typeof spec === 'function' ? await spec() : spec;
    shared.place ??= { dir: tempDir(), ports: {}, originPorts: {} };
    const asserts = shared.spec.steps.some((step) => EXPECTATIONS.some((key) => key in step));
    expect(asserts, 'a scenario needs an expectation of its own').toBe(true);
    return run(engine, shared.spec, shared.place);
  };
  onBoth(name, play, { since });
}
