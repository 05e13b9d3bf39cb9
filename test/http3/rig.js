import { decoder } from '../../proxy/protocols/http/h3/qpack.ts';
import { createCa } from '../support/certificates.js';
import { onCleanup, startProxy } from '../support/index.js';
import { connectHttp3 } from '../support/quic.js';

export const ca = await createCa();
export const site = await ca.issue('localhost', { altNames: ['localhost', '127.0.0.1'] });
export const FILES = { 'site.pem': site.pem, 'ca.pem': ca.cert };
export const BIND = 'bind quic4@127.0.0.1:{{port}} ssl crt site.pem';

/** `startProxy`, with the test site's certificate and its CA at hand. */
export const startQuicProxy = (config, { files, ...options } = {}) =>
  startProxy({ config, files: { ...FILES, ...files }, ...options });

/** `connectHttp3`, closed at the test's end. */
export async function connect(port, options) {
  const client = await connectHttp3(port, options);
  onCleanup(() => void client.close());
  return client;
}

/** The body of one GET on a connection of its own, or how that failed. */
export async function fetchText(port, options, path = '/') {
  const client = await connect(port, options);
  const { outcome, body } = await client.request({ path });
  await client.close();
  return outcome === 'end' ? body.toString() : outcome;
}

export function fieldsOf(block) {
  const { list } = decoder.decode(block, 0, block.length, Infinity, Infinity);
  return Object.fromEntries(list.flatMap((name, index) => (index % 2 === 0 ? [[name, list[index + 1]]] : [])));
}
