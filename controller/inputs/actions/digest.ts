/**
 * Digest authentication with MD5 and `qop=auth`, as an htdigest file allows. A nonce is made from the client's address
 * and the minute, so every worker and replica knows it without keeping anything. It need not be secret: only someone
 * who has the password can answer it, and the answer holds for one method and target.
 */
import type { RequestAction } from '../../model/actions.ts';
import { type Condition, type User, all, any, equals, not, present } from '../../model/conditions.ts';
import { type Text, type Value, connection, header, request, through, variable } from '../../model/values.ts';
import { replace } from '../snippets/escaping.ts';
import type { Check } from './access.ts';

const MAX_HEADER = 8192;
const AUTHORIZATION = header('authorization');

const named = (name: string) => variable(`digest_${name}`);
const set = (name: string, value: Text, when?: Condition): RequestAction => ({
  do: 'set-variable',
  name: `digest_${name}`,
  value,
  when,
});
const md5 = (name: string) => through(named(name), { apply: 'md5' });
const same = (value: Value, name: string): Condition => ({ test: 'same', value, variable: `digest_${name}` });

/** It steps over whole fields, so that a quoted value cannot pose as one. Empty if there is none. */
function field(name: string): Value {
  const earlier = '(?:[\\w-]+=(?:"[^"]*"|[^", ]*) *, *)*?';
  const pattern = `^Digest +${earlier}${name}=(?:"([^"]*)"|([^", ]*)).*|.*`;
  return through(AUTHORIZATION, { apply: 'replace', pattern, by: '\\1\\2', anyCase: true });
}

const nonceSource = (offset: number): Text => [
  connection('address'),
  through({ read: 'date', offset }, replace(':\\d\\d GMT', '')),
];

export function digestCheck(users: readonly User[], realm: string): Check {
  const hashes = users.map(({ name, password }) => [name, password] as const);
  const isDigest: Condition = { test: 'begins', value: AUTHORIZATION, texts: ['digest '], anyCase: true };
  const proof = ['nonce', 'nc', 'cnonce', 'qop'].flatMap((name) => [':', field(name)]);
  const knowsPassword = all(
    present(named('user')),
    same(md5('proof'), 'response'),
    // Over HTTP/2 the first line has the scheme and the host too.
    any(
      same(through(request('requested'), replace('^https?://[^/]*', '')), 'uri'),
      same(request('target', 'routed'), 'uri'),
    ),
  );
  const fresh = any(...['now', 'before', 'after'].map((name) => same(md5(name), 'nonce')));
  const passed = equals(named('passed'), '1');
  const challenge: Text = [
    `Digest realm="${realm}", qop="auth", algorithm=MD5, nonce="`,
    md5('now'),
    '"',
    named('stale'),
  ];
  return {
    needs: 'a user and password',
    prepare: [
      set('now', nonceSource(0)),
      {
        do: 'block',
        when: all(isDigest, not({ test: 'longer', value: AUTHORIZATION, length: MAX_HEADER })),
        actions: [
          { do: 'keep', name: 'digest_user', value: through(field('username'), { apply: 'look-up', table: hashes }) },
          ...['nonce', 'uri', 'response'].map((name) => set(name, [field(name)])),
          set('request', [request('method', 'routed'), ':', named('uri')]),
          set('proof', [named('user'), ...proof, ':', md5('request')]),
          set('before', nonceSource(-60)),
          // Another replica's clock may be ahead.
          set('after', nonceSource(60)),
          // A client that is told this tries again without asking its user.
          { do: 'block', when: knowsPassword, actions: [set('stale', [', stale=true']), set('passed', ['1'], fresh)] },
        ],
      },
    ],
    passed,
    challenges: true,
    after: [],
    refusals: [
      {
        do: 'refuse',
        status: 401,
        body: '401 Unauthorized\n',
        headers: [{ name: 'WWW-Authenticate', value: challenge }],
        why: 'it has no valid password',
      },
    ],
  };
}
