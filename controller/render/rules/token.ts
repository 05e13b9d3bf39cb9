import type { Action } from '../../model/actions.ts';
import { argument, word } from '../quote.ts';
import type { Section } from './section.ts';

/** How many entries of an `aud` list are looked at. */
const AUDIENCE_SLOTS = 8;
const AUDIENCE_CLAIMS = ['$.aud', ...Array.from({ length: AUDIENCE_SLOTS }, (_, index) => `$.aud[${index}]`)];
const SIGNED = '{ var(txn.signed) -m found }';

const claimIs = (claim: string, text: string) =>
  `${word(`var(txn.jwt),jwt_payload_query(${claim})`)} -m str -- ${word(text)}`;
const isAhead = (claim: string) => `{ 'var(txn.jwt),jwt_payload_query(${claim},int),sub(txn.now)' -m int gt 0 }`;

/** Leaves the bearer token in `txn.jwt`, and sets `txn.valid` if it is signed, current and meant for us. */
export function writeTokenCheck({ keys, issuer, audiences }: Action & { do: 'verify-token' }, section: Section): void {
  // A second Authorization header could show the server a token that was never checked.
  section.rule('set-var(txn.jwt) http_auth_bearer', '{ req.fhdr_cnt(authorization) eq 1 }');
  section.rule("set-var(txn.alg) 'var(txn.jwt),jwt_header_query($.alg)'");
  section.rule('set-var(txn.now) date');
  for (const { algorithms, pem, secret = '' } of keys) {
    const key = pem ? section.output.file('keys', 'pem', pem, section.owner) : secret;
    section.rule(
      'set-var(txn.signed) bool(1)',
      `!${SIGNED}`,
      `{ var(txn.alg) -m str ${algorithms.join(' ')} }`,
      `{ ${word(`var(txn.jwt),jwt_verify(txn.alg,${argument(key)})`)} -m int 1 }`,
    );
  }
  const terms = [SIGNED, isAhead('$.exp'), `!${isAhead('$.nbf')}`];
  if (issuer !== undefined) terms.push(section.acl('issuer', [claimIs('$.iss', issuer)]));
  if (audiences?.length) {
    const tests = audiences.flatMap((name) => AUDIENCE_CLAIMS.map((claim) => claimIs(claim, name)));
    terms.push(section.acl('audience', tests));
  }
  section.rule('set-var(txn.valid) bool(1)', ...terms);
}
