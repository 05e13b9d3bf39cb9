import { expect } from 'vitest';
import { connect, eventually, formatRequest, httpOrigin } from '../support/index.js';

/** A frontend that sends a request to the backend in its `to` header, and names the server in the response. */
export const ROUTER = `
  frontend router
    bind 127.0.0.1:{{port}}
    use_backend %[req.hdr(to)]
    http-after-response set-header x-server %s`;

export function send(proxy, backend, { headers, ...options } = {}) {
  return proxy.request({ ...options, headers: { to: backend, ...headers } });
}

export async function serverFor(proxy, backend, options) {
  return (await send(proxy, backend, options)).headers['x-server'];
}

/** The names of the servers that `count` requests go to, joined. */
export async function sequence(proxy, backend, count, optionsFor = () => ({})) {
  const client = await connect(proxy.port);
  let names = '';
  for (let index = 0; index < count; index++) {
    const { headers, ...options } = optionsFor(index);
    if (options.from) names += await serverFor(proxy, backend, { headers, ...options });
    else {
      client.send(formatRequest({ ...options, headers: { to: backend, ...headers } }));
      names += (await client.response()).headers['x-server'];
    }
  }
  client.close();
  return names;
}

/** An origin that answers `/hold…` only when told to. `held` lists the paths that wait, oldest first. */
export async function holdingOrigin() {
  const waiting = new Map();
  const origin = await httpOrigin(async ({ url }) => {
    if (url.startsWith('/hold')) {
      await new Promise((resolve) => {
        waiting.set(url, resolve);
        origin.most = Math.max(origin.most, waiting.size);
      });
    }
    return { body: url };
  });
  return Object.assign(origin, {
    most: 0,
    held: () => [...waiting.keys()],
    holds: (count) => eventually(() => expect(waiting.size).toBe(count)),
    release(url = origin.held()[0]) {
      waiting.get(url)();
      waiting.delete(url);
      return url;
    },
  });
}

/** What the proxy has said on stderr about servers, without what differs from run to run. */
export function events(proxy, pattern = /./) {
  const lines = proxy.stderr
    .split('\n')
    .map((line) => line.replace(/\s+\(\d+\) :/, '').replace(/duration: \d+ms/, 'duration: Nms'));
  return lines.filter(
    (line) => /[Ss]erver |changed its/.test(line) && !line.includes(' config :') && pattern.test(line),
  );
}

export function event(proxy, pattern) {
  return eventually(() => events(proxy, pattern)[0] ?? expect.fail(`nothing like ${pattern} in:\n${proxy.stderr}`));
}

/** `show servers state` as `{'backend/server': {column: value}}`, without the `srv_` of the columns. */
export async function states(proxy, backend = '') {
  const [, header, ...lines] = (await proxy.command(`show servers state ${backend}`)).trim().split('\n');
  const columns = header
    .split(' ')
    .slice(1)
    .map((name) => name.replace(/^srv_/, ''));
  const rows = lines.map((line) => Object.fromEntries(line.split(' ').map((value, index) => [columns[index], value])));
  return Object.fromEntries(rows.map((row) => [`${row.be_name}/${row.name}`, row]));
}

export function stateBecomes(proxy, path, wanted) {
  return eventually(async () => expect((await states(proxy, path.split('/')[0]))[path]).toMatchObject(wanted));
}

/** A frontend on `{{port:read}}` that answers with the value of a log format; see `read`. */
export function reader(formats) {
  const rules = Object.entries(formats).map(
    ([name, format]) =>
      `http-request return status 200 content-type text/plain lf-string "${format}" if { path /${name} }`,
  );
  return `\nfrontend reader\n  bind 127.0.0.1:{{port:read}}\n  ${rules.join('\n  ')}\n`;
}

export async function read(proxy, name) {
  const client = await connect(proxy.ports.read);
  const { body } = await client.send(formatRequest({ path: `/${name}` })).response();
  client.close();
  return body;
}

export function reads(proxy, name, wanted) {
  return eventually(async () => expect(await read(proxy, name)).toBe(wanted));
}
