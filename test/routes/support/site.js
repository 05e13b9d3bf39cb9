/**
 * A case is a small set of manifests and the answers expected from them. It is an object, or a function of its Site:
 *
 * | `annotations`, `serviceAnnotations`, `config` | what the case is about; without any one of them it must fail |
 * | `given`, `givenConfig`, `options` | what it needs besides: annotations, ConfigMap keys, PlanOptions |
 * | `hosts`, `paths`, `service`, `tls`, `spec`, `age` | the rest of its Ingress, which `main: false` leaves out |
 * | `more` | further Ingresses, with the same fields and a `namespace` suffix |
 * | `services`, `objects` | pods by Service name (`app`, `other` and `third` always exist), and any other objects |
 * | `problems` | a pattern for each problem expected |
 * | `steps`, `check` | requests with their expectations (see `Site.expect`), and a function for what needs more |
 * | `alone` | it needs a config to itself, as cases with `config`, `givenConfig` or `options` do |
 * | `fresh` | it needs a proxy without other cases' connections |
 * | `extension` | stock HAProxy cannot run it |
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { createCa } from '../../support/certificates.js';
import { connect, eventually, httpOrigin, request } from '../../support/index.js';
import { ingress, object, secret, service } from './planning.js';

export const CA = await createCa();

/** Echoes the request. The client steers the answer with `x-status`, `x-reply` (headers as JSON) and `x-hang`. */
export function pod(name, options) {
  return httpOrigin(async ({ method, url, headers, body }) => {
    if (headers['x-hang']) return undefined;
    const reply = { 'x-pod': name, 'content-type': 'application/json', ...JSON.parse(headers['x-reply'] ?? '{}') };
    return {
      status: Number(headers['x-status'] ?? 200),
      headers: reply,
      body: JSON.stringify({ method, url, headers, body }),
    };
  }, options);
}

export async function sharedPods() {
  return { app: await pod('app'), other: await pod('other'), third: await pod('third') };
}

function expectEach(actual, wanted, place) {
  for (const [name, value] of Object.entries(wanted)) {
    if (value instanceof RegExp) expect(actual[name], `${place}: ${name}`).toMatch(value);
    else expect(actual[name], `${place}: ${name}`).toBe(value);
  }
}

let sites = 0;

/** One copy of a case, in a namespace and under a host of its own. `edit` gives the pairs that stand for each proven key. */
export class Site {
  constructor(stage, pods, { prefix = '', edit = (key, value) => [[key, value]], patience = 12_000 } = {}) {
    this.number = ++sites;
    const namespace = `site${this.number}`;
    Object.assign(this, {
      stage,
      pods,
      prefix,
      edit,
      patience,
      namespace,
      host: `${namespace}.test`,
      objects: [],
      proven: new Map(),
    });
  }

  async build(definition) {
    const spec = (this.spec = typeof definition === 'function' ? await definition(this) : definition);
    const ingresses = [...(spec.main === false ? [] : [spec]), ...(spec.more ?? [])];
    for (const [index, entry] of ingresses.entries()) await this.#addIngress(entry, index);
    const pods = { app: [this.pods.app], other: [this.pods.other], third: [this.pods.third], ...spec.services };
    const annotations = this.#keys(spec.serviceAnnotations);
    for (const namespace of new Set(['', ...ingresses.map((entry) => entry.namespace ?? '')])) {
      for (const [name, list] of Object.entries(pods)) {
        this.objects.push(
          ...service(
            this.namespace + namespace,
            name,
            list,
            name === 'app' ? { annotations, spec: spec.serviceSpec } : {},
          ),
        );
      }
    }
    this.objects.push(...(spec.objects ?? []));
    this.config = { ...spec.givenConfig, ...this.#keys(spec.config, '') };
    this.alone = Boolean(spec.alone ?? spec.config ?? spec.givenConfig ?? spec.options);
    return this;
  }

  async #addIngress(
    { hosts = [this.host], namespace: suffix = '', annotations, given = {}, tls, spec, age, ...rest },
    index,
  ) {
    const namespace = this.namespace + suffix;
    const needed = Object.entries(given).map(([key, value]) => [key.includes('/') ? key : this.prefix + key, value]);
    const all = { ...Object.fromEntries(needed), ...this.#keys(annotations) };
    if (tls) {
      const { cert, key } = await CA.issue(hosts[0], { altNames: tls === true ? hosts : tls });
      this.objects.push(secret(namespace, `tls${index}`, { 'tls.crt': cert, 'tls.key': key }));
    }
    const tlsSpec = tls && { tls: [{ hosts, secretName: `tls${index}` }] };
    const fields = { ...rest, hosts, annotations: all, age: age ?? -index, spec: { ...tlsSpec, ...spec } };
    this.objects.push(ingress(namespace, index === 0 ? 'main' : `more${index}`, fields));
  }

  #keys(values = {}, prefix = this.prefix) {
    const entries = Object.entries(values).flatMap(([name, value]) => {
      const key = name.includes('/') ? name : prefix + name;
      this.proven.set(key, value);
      return this.edit(key, value, this);
    });
    return Object.fromEntries(entries);
  }

  secret(name, data) {
    return secret(this.namespace, name, data);
  }

  object(kind, name, rest) {
    return object(kind, this.namespace, name, rest);
  }

  #target({ host = this.host, tls, port, headers, ...rest }) {
    const options = {
      ...rest,
      tls: tls && { servername: host, ...(tls !== true && tls) },
      headers: { host, ...headers },
    };
    return [port ?? (tls ? this.stage.httpsPort : this.stage.httpPort), options];
  }

  get(step = {}) {
    return request(...this.#target(step));
  }

  connect(step = {}) {
    return connect(...this.#target(step));
  }

  /**
   * Sends `path`, `method`, `headers`, `body` to `host`, with `tls`, `from` or `preface`. Expects `status` (200), `to` (the
   * pod), `url` and `sent` (the path and headers that it saw), `got` (the response's headers), `location` and `text`.
   */
  async expect({ status = 200, to, url, sent, got, location, text, ...step }) {
    const response = await this.get(step);
    const place = `${step.host ?? ''}${step.path ?? '/'}`;
    expect(response.status, `${place}: status, with ${response.body.slice(0, 100)}`).toBe(status);
    expectEach(response.headers, { ...(to && { 'x-pod': to }), ...(location && { location }), ...got }, place);
    if (text !== undefined) expectEach(response, { body: text }, place);
    if (url) expectEach(JSON.parse(response.body), { url }, place);
    if (sent) expectEach(JSON.parse(response.body).headers, sent, place);
    return response;
  }

  /** What each of `count` requests in a row gave: the pod's name, or else the status. */
  async sample(count, step) {
    const seen = [];
    while (seen.length < count) {
      const { status, headers } = await this.get(step);
      seen.push(status === 200 ? headers['x-pod'] : status);
    }
    return seen;
  }

  until(check) {
    return eventually(check, { timeout: this.patience });
  }

  /** Waits for a line of the proxy's output. */
  logged(pattern) {
    return this.until(() => this.stage.proxy.stdout.find((line) => pattern.test(line)) ?? false);
  }

  /** Patience is shorter than any default time-out, so a case about a short one fails if that is ignored. */
  async run() {
    const play = async () => {
      for (const step of this.spec.steps ?? []) await this.expect(step);
      await this.spec.check?.(this);
    };
    const stop = new AbortController();
    const impatient = sleep(this.patience, undefined, stop).then(() => Promise.reject(new Error('no answer in time')));
    await Promise.race([play(), impatient]).finally(() => stop.abort());
  }
}
