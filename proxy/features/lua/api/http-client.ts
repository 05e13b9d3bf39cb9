import { type ClientHost, parseUrl, sendRequest } from '../../httpclient/client.ts';
import { LEVELS } from '../../logs/settings.ts';
import { textOf } from '../engine/call.ts';
import { type HostFunction, Instance, LuaError } from '../engine/values.ts';
import { logToTargets } from '../log.ts';
import type { LuaState } from '../state.ts';
import { headerTable } from './http.ts';
import { parseDestination } from './socket.ts';
import { headersFrom } from './txn.ts';

function hostFor(state: LuaState): ClientHost {
  const { names } = state.worker.backends;
  return {
    global: state.config.global,
    resolve: async (section, name, family) => (await names.find(section, name, family))?.text,
    log: (line) => logToTargets(state, null, LEVELS.indexOf('info'), line),
  };
}

function sender(method: string): HostFunction {
  return (call) => {
    const options = call.table(2);
    const [text, body, destination, timeout] = ['url', 'body', 'dst', 'timeout'].map((name) =>
      textOf(options.get(name)),
    );
    if (text === undefined) throw new LuaError(`'${method.toLowerCase()}' need a 'url' argument`);
    const url = parseUrl(text);
    if (!url) throw new LuaError(`couldn't start the httpclient: '${text}' is not an http or https URL`);
    const host = hostFor(call.context.state);
    if (!call.task.limits.waits) throw new LuaError('only a task, an action or a service can wait for the HTTP client');
    const controller = new AbortController();
    const request = {
      method,
      url,
      headers: headersFrom(options.get('headers')),
      body: body === undefined ? null : Buffer.from(body, 'latin1'),
      destination: destination === undefined ? null : parseDestination(destination),
      timeout: Math.min(Math.max(Number(timeout) || 0, 0), 2 ** 31 - 1),
      signal: controller.signal,
    };
    return call.after(
      sendRequest(request, host),
      ({ response: { status, reason, headers }, body: received }) => ({
        status,
        reason,
        headers: headerTable(headers),
        body: received,
      }),
      () => controller.abort(),
    );
  };
}

export const HTTP_CLIENT = new Instance({
  name: 'HTTPClient',
  members: {
    get: sender('GET'),
    head: sender('HEAD'),
    put: sender('PUT'),
    post: sender('POST'),
    delete: sender('DELETE'),
  },
});
