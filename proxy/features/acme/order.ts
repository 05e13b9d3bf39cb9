import { createPrivateKey } from 'node:crypto';
import type { Authorization, Client } from 'acme-client';

export interface Account {
  directory: string;
  key: string;
  email?: string;
  external?: { kid: string; hmacKey: string };
  /** For the connection to the CA. By default its certificate is checked against Node's own roots. */
  tls?: { ca?: string[]; rejectUnauthorized?: boolean };
}

/** What must be published for the CA to see. */
export interface Proof {
  /** Without a wildcard's `*.`. */
  domain: string;
  token: string;
  /** The key authorization for http-01, or the TXT record's value for dns-01. */
  value: string;
}

export interface Order {
  domains: readonly string[];
  /** The certificate's private key, as PEM. */
  key: string;
  challenge: 'http-01' | 'dns-01';
  profile?: string;
  /** Resolves when the CA may look. */
  publish?(proofs: Proof[]): Promise<void>;
}

const MAX_COMMON_NAME = 64;

const library = async (): Promise<typeof import('acme-client')> => (await import('acme-client')).default;

async function logIn({ directory, key, email, external, tls }: Account): Promise<Client> {
  const [acme, { Agent }] = await Promise.all([library(), import('node:https')]);
  Object.assign(acme.axios.defaults, { timeout: 30_000, httpsAgent: new Agent(tls) });
  // The library's own retries would sleep through a rate limit for days, and they hide the cause of a network error.
  acme.axios.interceptors.request.clear();
  acme.axios.interceptors.response.clear();
  const backoff = { backoffMin: 250, backoffMax: 10_000, backoffAttempts: 20 };
  const client = new acme.Client({
    directoryUrl: directory,
    accountKey: key,
    externalAccountBinding: external,
    ...backoff,
  });
  await client.createAccount({
    termsOfServiceAgreed: true,
    contact: email ? [`mailto:${email.replace(/^mailto:/, '')}`] : [],
  });
  return client;
}

async function signingRequest({ domains, key }: Order): Promise<Buffer> {
  const names = { commonName: domains.find((name) => name.length <= MAX_COMMON_NAME), altNames: [...domains] };
  const [, request] = await (
    await library()
  ).crypto.createCsr(names, createPrivateKey(key).export({ type: 'pkcs8', format: 'pem' }));
  return request;
}

function challengeOf({ challenges, identifier }: Authorization, type: string): Authorization['challenges'][number] {
  const challenge = challenges.find((offered) => offered.type === type);
  if (!challenge) throw new Error(`the CA offers no ${type} challenge for ${identifier.value}`);
  return challenge;
}

/** Takes one order through RFC 8555's steps, and gives the certificate with its chain. */
export async function placeOrder(account: Account, wanted: Order): Promise<string> {
  const client = await logIn(account);
  const request = { identifiers: wanted.domains.map((value) => ({ type: 'dns', value })), profile: wanted.profile };
  const order = await client.createOrder(request);

  const open = (await client.getAuthorizations(order)).filter(({ status }) => status !== 'valid');
  const challenges = open.map((authorization) => challengeOf(authorization, wanted.challenge));
  const proofs = challenges.map(async (challenge, index): Promise<Proof> => {
    return {
      domain: open[index]!.identifier.value,
      token: challenge.token,
      value: await client.getChallengeKeyAuthorization(challenge),
    };
  });
  await wanted.publish?.(await Promise.all(proofs));
  for (const challenge of challenges) await client.completeChallenge(challenge);
  for (const challenge of challenges) await client.waitForValidStatus(challenge);
  await client.waitForValidStatus(order);
  return client.getCertificate(await client.finalizeOrder(order, await signingRequest(wanted)));
}
