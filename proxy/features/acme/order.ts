import { createPrivateKey } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Authorization, Client, Order as PlacedOrder } from 'acme-client';
import { type Authority, libraryFor, RetryLater, waitOf } from './authority.ts';

export interface Account extends Authority {
  key: string;
  email?: string;
  external?: { kid: string; hmacKey: string };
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
  /** The certificate that this one succeeds (RFC 9773, section 5). */
  replaces?: string;
  /** Resolves when the CA may look. */
  publish?(proofs: Proof[]): Promise<void>;
}

const MAX_COMMON_NAME = 64;
const POLL_FOR_MS = 600_000;
/** Some CAs ask for a day between polls, and are done within a minute. */
const LONGEST_POLL_PAUSE_MS = 60_000;

async function logIn(account: Account): Promise<Client> {
  const { directory, key, email, external } = account;
  const acme = await libraryFor(account);
  const client = new acme.Client({ directoryUrl: directory, accountKey: key, externalAccountBinding: external });
  await client.createAccount({
    termsOfServiceAgreed: true,
    contact: email ? [`mailto:${email.replace(/^mailto:/, '')}`] : [],
  });
  return client;
}

async function signingRequest(account: Account, { domains, key }: Order): Promise<Buffer> {
  const names = { commonName: domains.find((name) => name.length <= MAX_COMMON_NAME), altNames: [...domains] };
  const { crypto } = await libraryFor(account);
  const [, request] = await crypto.createCsr(names, createPrivateKey(key).export({ type: 'pkcs8', format: 'pem' }));
  return request;
}

function challengeOf({ challenges, identifier }: Authorization, type: string): Authorization['challenges'][number] {
  const challenge = challenges.find((offered) => offered.type === type);
  if (!challenge) throw new Error(`the CA offers no ${type} challenge for ${identifier.value}`);
  return challenge;
}

async function createOrder(client: Client, { domains, profile, replaces }: Order): Promise<PlacedOrder> {
  const request = { identifiers: domains.map((value) => ({ type: 'dns', value })), profile };
  if (replaces === undefined) return client.createOrder(request);
  const replacing = { ...request, replaces };
  // The CA refuses this if the certificate is another account's, or if an earlier order has replaced it.
  return client.createOrder(replacing).catch((error: unknown) => {
    if (error instanceof RetryLater) throw error;
    return client.createOrder(request);
  });
}

/** Polls an order or a challenge, from the CA's last answer on it, until it has one of these states. */
async function poll(client: Client, first: { url: string; status: string }, ...states: string[]): Promise<PlacedOrder> {
  const deadline = Date.now() + POLL_FOR_MS;
  let item = first as PlacedOrder;
  let asked = waitOf(first);
  let failure: unknown;
  for (let pauseMs = 250; !states.includes(item.status); pauseMs = Math.min(pauseMs * 2, 10_000)) {
    const { detail = `its status is ${item.status}` } = (item.error ?? {}) as { detail?: string };
    if (!['pending', 'processing'].includes(item.status)) throw new Error(detail);
    if (Date.now() > deadline) throw failure ?? new Error(`the CA took more than ${POLL_FOR_MS / 60_000} minutes`);
    await sleep(Math.max(pauseMs, Math.min(asked ?? 0, LONGEST_POLL_PAUSE_MS)));
    try {
      item = await client.getOrder(first as PlacedOrder);
      [asked, failure] = [waitOf(item), undefined];
    } catch (error) {
      [asked, failure] = [error instanceof RetryLater ? error.retryAt - Date.now() : 0, error];
      if (asked > LONGEST_POLL_PAUSE_MS) throw error;
    }
  }
  return item;
}

/** Takes one order through RFC 8555's steps, and gives the certificate with its chain. */
export async function placeOrder(account: Account, wanted: Order): Promise<string> {
  const client = await logIn(account);
  const order = await createOrder(client, wanted);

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
  const begun = [];
  for (const challenge of challenges)
    begun.push(Object.assign(await client.completeChallenge(challenge), { url: challenge.url }));
  for (const challenge of begun) await poll(client, challenge, 'valid');
  await poll(client, order, 'ready', 'valid');
  const finalized = await client.finalizeOrder(order, await signingRequest(account, wanted));
  return client.getCertificate(await poll(client, finalized, 'valid'));
}
