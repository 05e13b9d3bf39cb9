import type { Action, KeyRotation } from '../../model/actions.ts';
import { PROOF_HEADER } from '../../model/key-rotation.ts';
import { digest } from '../../model/names.ts';
import { argument, word } from '../quote.ts';
import { renderUpstream } from '../servers.ts';
import type { Section } from './section.ts';

/** How many entries of an `aud` list are looked at. */
const AUDIENCE_SLOTS = 8;
const AUDIENCE_CLAIMS = ['$.aud', ...Array.from({ length: AUDIENCE_SLOTS }, (_, index) => `$.aud[${index}]`)];
const SIGNED = '{ var(txn.signed) -m found }';

const claimIs = (claim: string, text: string) =>
  `${word(`var(txn.jwt),jwt_payload_query(${claim})`)} -m str -- ${word(text)}`;
const isAhead = (claim: string) => `{ 'var(txn.jwt),jwt_payload_query(${claim},int),sub(txn.now)' -m int gt 0 }`;

/** We know no extension, so any `crit` is refused (RFC 7515, section 4.1.11). HAProxy 2.6 finds no list, only its items. */
const CRITICAL = ['$.crit', '$.crit[0]'].map((path) => `'var(txn.jwt),jwt_header_query(${path})' -m found`);

/** Has the controller check a token with an unknown `kid`. Its refusal holds for a second, so a flood stops here. */
function writeRotation({ knownIds, to, path, proofKey }: KeyRotation, section: Section): void {
  const kid = 'var(txn.jwt),jwt_header_query($.kid)';
  const known = knownIds.map((id) => digest(id, 64).toUpperCase());
  const unknown = [`!${SIGNED}`, `{ '${kid}' -m found }`];
  if (known.length > 0)
    unknown.push(
      `!${section.acl(
        'kid',
        known.map((id) => `'${kid},sha2(256),hex' -m str ${id}`),
      )}`,
    );
  const ask = `x-subrequest ${renderUpstream(to, section.options, section.output)} ${path}`;
  section.rule(`${ask} keep ${PROOF_HEADER} txn.proof cache-key any cache-for 401 1s`, ...unknown);
  const proven = `{ ${word(`var(txn.jwt),hmac(sha256,${proofKey}),base64,strcmp(txn.proof)`)} -m int 0 }`;
  section.rule('set-var(txn.signed) bool(1)', '{ var(txn.proof) -m found }', proven);
  // This is no answer of an auth service, and no later rule may take it for one.
  section.rule('unset-var(txn.subrequest_status)');
}

/** Returns an expression for a claim as the token has it. Left to itself, the query keeps six digits of a number. */
export function claimOf(name: string, section: Section): string {
  const query = (type: string): string => `var(txn.jwt),jwt_payload_query($.${name}${type})`;
  if (section.options.engine === 'fairlead') return query(',x-exact');
  // Stock HAProxy is exact only for integers of up to 15 digits. A longer one is left out, since it may be someone else's.
  const claim = section.flag();
  const hasPower = (pattern: string): string => `{ var(${claim}) -m reg '^-?[0-9](\\.[0-9]+)?e\\+${pattern}$' }`;
  section.rule(`set-var(${claim}) ${word(query(''))}`);
  section.rule(`set-var(${claim}) ${word(query(',int'))}`, hasPower('(0[0-9]|1[0-4])'));
  section.rule(`unset-var(${claim})`, hasPower('[0-9]+'));
  return `var(${claim})`;
}

/** Leaves the bearer token in `txn.jwt`, and sets `txn.valid` if it is signed, current and meant for us. */
export function writeTokenCheck(
  { keys, rotation, issuer, audiences }: Action & { do: 'verify-token' },
  section: Section,
): void {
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
  if (rotation) writeRotation(rotation, section);
  const terms = [SIGNED, `!${section.acl('critical', CRITICAL)}`, isAhead('$.exp'), `!${isAhead('$.nbf')}`];
  if (issuer !== undefined) terms.push(section.acl('issuer', [claimIs('$.iss', issuer)]));
  if (audiences?.length) {
    const tests = audiences.flatMap((name) => AUDIENCE_CLAIMS.map((claim) => claimIs(claim, name)));
    terms.push(section.acl('audience', tests));
  }
  section.rule('set-var(txn.valid) bool(1)', ...terms);
}
