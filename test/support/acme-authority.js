import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import 'reflect-metadata';
import * as x509 from '@peculiar/x509';
import { createCa } from './certificates.js';
import { tempDir } from './cleanup.js';
import { httpOrigin } from './origins.js';

/** A certificate's name in RFC 9773, worked out by another X.509 library than the product's. */
export function renewalId(pem) {
  const certificate = new x509.X509Certificate(pem);
  const serial = certificate.serialNumber.replace(/^(?=[89a-f])/i, '00');
  const parts = [certificate.getExtension(x509.AuthorityKeyIdentifierExtension).keyId, serial];
  return parts.map((hex) => Buffer.from(hex, 'hex').toString('base64url')).join('.');
}

export const problem = (status, type, detail, headers) => ({
  status,
  headers,
  json: { type: `urn:ietf:params:acme:error:${type}`, detail },
});

export const suggest = (start, end, headers) => ({
  headers,
  json: { suggestedWindow: { start: new Date(start), end: new Date(end) } },
});

/**
 * An ACME server for what Debian's Pebble cannot do: rate limits and renewal information. It checks no signature and sets no
 * challenge. `onOrder(order)`, `onPoll()` and `onInfo(id)` may give `{status, headers, json}` to answer with instead.
 * It records `orders` and `asked`, and `polledAt` holds the times of an order's finalization and of its polls.
 */
export async function startAuthority() {
  const ca = await createCa();
  const caFile = join(tempDir(), 'ca.pem');
  writeFileSync(caFile, ca.cert);
  const authority = { ca, caFile, orders: [], asked: [], polledAt: [], onOrder() {}, onPoll() {}, onInfo() {} };
  const issued = [];
  const url = (path) => `https://${server.address}/${path}`;
  const routes = {
    directory: () => ({
      json: { newNonce: url('nonce'), newAccount: url('account'), newOrder: url('new'), renewalInfo: url('info') },
    }),
    nonce: () => ({}),
    account: () => ({ status: 201, headers: { location: url('me') }, json: { status: 'valid' } }),
    info: (id) => (authority.asked.push(id), authority.onInfo(id) ?? { status: 404 }),
    new(_, order) {
      const at = authority.orders.push(order) - 1;
      const json = { status: 'ready', authorizations: [], finalize: url(`finalize/${at}`) };
      return authority.onOrder(order) ?? { status: 201, headers: { location: url(`order/${at}`) }, json };
    },
    async finalize(at, { csr }) {
      const altNames = authority.orders[at].identifiers.map(({ value }) => value);
      const { publicKey } = new x509.Pkcs10CertificateRequest(Buffer.from(csr, 'base64url'));
      issued[at] = (await ca.issue(altNames[0], { altNames, publicKey })).cert;
      return routes.order(at);
    },
    order(at) {
      authority.polledAt.push(Date.now());
      return authority.onPoll() ?? { json: { status: 'valid', certificate: url(`certificate/${at}`) } };
    },
    certificate: (at) => ({ body: (authority.lastIssued = issued[at]) }),
  };
  const answer = async ({ url: path, body }) => {
    const [, route, rest] = path.split('/');
    const payload = body && Buffer.from(JSON.parse(body).payload, 'base64url').toString();
    const { json, headers, ...more } = await routes[route](rest, payload && JSON.parse(payload));
    return { body: JSON.stringify(json), ...more, headers: { 'replay-nonce': 'nonce', ...headers } };
  };
  const { cert, key } = await ca.issue('127.0.0.1');
  const server = await httpOrigin(answer, { tls: { cert, key } });
  return Object.assign(authority, { directory: url('directory') });
}
