import { createPrivateKey, createPublicKey } from 'node:crypto';
import { CompactEncrypt, SignJWT } from 'jose';
import { selfSigned } from '../support/certificates.js';
import { scenario } from '../support/index.js';

const sign = ({ key }) => new SignJWT({}).setProtectedHeader({ alg: 'ES256' }).sign(createPrivateKey(key));
const seal = ({ key }, alg, enc) =>
  new CompactEncrypt(Buffer.from('hello')).setProtectedHeader({ alg, enc }).encrypt(createPublicKey(key));
const answer = (path, call) =>
  `http-request return content-type text/plain lf-string "<%[req.hdr(token),${call}]>" if { path ${path} }`;
const ask = (path, token, value, name) => ({ path, headers: { token, name }, response: { body: `<${value}>` } });
const say = (command, reply) => ({ command, reply });

scenario(
  'tokens are checked and opened with certificates that commands can replace',
  async () => {
    const [first, second] = [await selfSigned('first'), await selfSigned('second')];
    const [byFirst, bySecond] = [await sign(first), await sign(second)];
    const sealed = await seal(first, 'ECDH-ES+A128KW', 'A128GCM');
    return {
      files: { 'public.crt': first.cert, 'whole.pem': first.pem, 'own.crt': first.cert },
      config: `
        global
          jwt.decrypt_alg_list ALL:!ECDH-ES
          jwt.decrypt_enc_list A128GCM:A256GCM
        crt-store keys
          load crt public.crt alias on jwt on
          load crt public.crt alias off
        crt-store keys
          load crt whole.pem jwt on
        frontend web
          bind 127.0.0.1:{{port}}
          http-request set-var(txn.name) req.hdr(name)
          ${answer('/stored', 'jwt_verify_cert(ES256,@keys/on)')}
          ${answer('/own', 'jwt_verify_cert(ES256,own.crt)')}
          ${answer('/named', 'jwt_verify_cert(ES256,txn.name)')}
          ${answer('/open', 'jwt_decrypt_cert(@keys/whole.pem)')}
          ${answer('/open-named', 'jwt_decrypt_cert(txn.name)')}`,
      steps: [
        say('show ssl jwt', '# filename\n@keys/on\n@keys/whole.pem\nown.crt\n\n'),
        ask('/stored', byFirst, 1),
        ask('/stored', bySecond, 0),
        ask('/own', byFirst, 1),
        ask('/named', byFirst, 1, 'own.crt'),
        ask('/named', byFirst, -5, 'none.crt'),
        ask('/named', byFirst, -7, '@keys/off'),
        ask('/open', sealed, 'hello'),
        ask('/open', await seal(first, 'ECDH-ES', 'A128GCM'), ''),
        ask('/open', await seal(first, 'ECDH-ES+A128KW', 'A192GCM'), ''),
        ask('/open', await seal(second, 'ECDH-ES+A128KW', 'A128GCM'), ''),
        ask('/open-named', sealed, 'hello', '@keys/whole.pem'),
        ask('/open-named', sealed, '', '@keys/on'),
        say('add ssl jwt @keys/off', '\n'),
        ask('/named', byFirst, 1, '@keys/off'),
        say(`set ssl cert @keys/on <<\n${second.cert}`, /created/),
        say('commit ssl cert @keys/on', /Success/),
        ask('/stored', byFirst, 0),
        ask('/stored', bySecond, 1),
        say('show ssl cert @keys/on', /Option: jwt on\nStatus: Used for JWT verification/),
        say('del ssl cert @keys/on', /in use for JWT validation/),
        say('del ssl jwt @keys/on', '\n'),
        ask('/stored', bySecond, -7),
        say('del ssl cert @keys/on', /deleted/),
        ask('/stored', bySecond, -5),
      ],
    };
  },
  { since: '3.4' },
);
