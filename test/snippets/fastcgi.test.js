/** FastCGI behind an Ingress: real nginx says what the parameters must be, and real php-fpm runs them. */
import { createHash, randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { config, ingress, object, problemLines, secret, service } from '../routes/support/planning.js';
import { createStage } from '../routes/support/stage.js';
import { PHP_FPM, fastcgiOrigin, startPhp } from '../support/fastcgi.js';
import { eachEngine, lacks, request } from '../support/index.js';
import { startNginx } from '../support/nginx.js';

const HOST = 'shop.test';
const PARAMS = { SCRIPT_FILENAME: '$document_root$fastcgi_script_name', APP: '${uri}-$args' };

async function serve(engine, pod, keys, { params = PARAMS, paths, more = [] } = {}) {
  const all = {
    'backend-protocol': 'FCGI',
    'fastcgi-index': 'index.php',
    'fastcgi-params-configmap': 'params',
    ...keys,
  };
  const annotations = Object.fromEntries(
    Object.entries(all).map(([key, value]) => [`nginx.ingress.kubernetes.io/${key}`, value]),
  );
  const stage = await createStage(engine);
  const objects = [
    config({ 'proxy-body-size': '8m' }),
    ingress('shop', 'web', { hosts: [HOST], paths, annotations }),
    object('ConfigMap', 'shop', 'params', { data: params }),
    ...service('shop', 'app', [pod]),
    ...more,
  ];
  const plan = await stage.serve(objects, { profile: 'ingress-nginx' });
  const send = (options) => request(stage.httpPort, { ...options, headers: { host: HOST, ...options.headers } });
  return { send, problems: problemLines(plan), stage };
}

/** Each side has its own ports and name, and Fairlead adds the headers that describe the client. */
const UNCOMPARED = /_PORT$|^SERVER_SOFTWARE$|^HTTP_(CONNECTION|X_(FORWARDED|REAL|REQUEST|SCHEME))/;
const compared = ({ params, body }) => ({
  body,
  // Debian's file sends this one empty, and nginx's own leaves it out.
  ...Object.fromEntries(
    Object.entries(params).filter(([name, value]) => !UNCOMPARED.test(name) && (value || name !== 'REMOTE_USER')),
  ),
});

const REQUESTS = [
  { path: '/' },
  { path: '/a%20b+c/%C3%A9.php?x=%20&y' },
  {
    path: '/dir//cart.php/items/3?page=2',
    headers: { cookie: 'a=1', authorization: `Basic ${btoa('ann:pw')}`, x_odd: '1' },
  },
  { path: '/old/page?q=1' },
  { path: '/admin/x.php', headers: { 'x-tenant': 't' } },
  { path: '/form', method: 'POST', headers: { 'content-type': 'text/plain' }, body: 'hello' },
  { path: '/form', method: 'PUT', headers: { 'transfer-encoding': 'chunked' }, body: '2\r\nab\r\n0\r\n\r\n' },
];

describe.skipIf(lacks('nginx'))('the parameters are those that nginx sends', () => {
  test.for([
    ['without a snippet', ''],
    [
      'with a root, a split and parameters',
      `root /var/www; fastcgi_split_path_info ^(.+\\.php)(/.*)$; fastcgi_param PATH_INFO $fastcgi_path_info;
      fastcgi_param TENANT $http_x_tenant if_not_empty; fastcgi_param HTTPS on; fastcgi_param APP snippet;
      fastcgi_param PHP_VALUE "a=1\\nb=2"; fastcgi_param FILE $request_filename;`,
    ],
    ['after a rewrite', 'rewrite ^/old/(.*) /index.php?p=$1 break;'],
    [
      'in a nested location',
      `location /admin/ { include fastcgi_params; fastcgi_param AREA admin; root /admin; ${Object.entries(PARAMS)
        .map(([name, value]) => `fastcgi_param ${name} "${value}";`)
        .join(' ')} fastcgi_pass upstream_balancer; }`,
    ],
  ])('%s', async ([, snippet]) => {
    const pod = await fastcgiOrigin();
    const { send, problems } = await serve('fairlead', pod, { 'configuration-snippet': snippet });
    expect(problems).toEqual([]);
    const own = Object.entries(PARAMS).map(([name, value]) => `fastcgi_param ${name} "${value}";`);
    const location = `${snippet} include fastcgi_params; fastcgi_index index.php; ${own.join(' ')} fastcgi_pass upstream_balancer;`;
    const nginx = await startNginx(
      `server_name ${HOST}; root /usr/local/nginx/html;
      location / { ${location.replaceAll('include fastcgi_params', 'include /etc/nginx/fastcgi_params')} }`,
      { http: `upstream upstream_balancer { server ${pod.address}; }` },
    );
    for (const options of REQUESTS) {
      await nginx.request({ ...options, headers: { host: HOST, ...options.headers } });
      await send(options);
      const [theirs, ours] = pod.calls.splice(0).map(compared);
      // nginx passes on the framing that it has undone.
      if (theirs.HTTP_TRANSFER_ENCODING) theirs.HTTP_CONTENT_LENGTH = theirs.CONTENT_LENGTH;
      expect(ours, options.path).toEqual({ ...theirs, HTTP_TRANSFER_ENCODING: undefined });
    }
  });
});

describe.skipIf(lacks(PHP_FPM))('php-fpm', () => {
  eachEngine((engine) => {
    test('serves pages and uploads through an Ingress', async () => {
      const php = await startPhp({
        'index.php': `<?php setcookie('a', '1'); echo $_SERVER['PHP_AUTH_USER'], ' ', $_SERVER['REQUEST_URI'], ' ', $_GET['q'];`,
        'upload.php': `<?php echo md5_file($_FILES['file']['tmp_name']);`,
        'moved.php': `<?php header('Location: /else');`,
      });
      const { send } = await serve(
        engine,
        php,
        { 'auth-type': 'basic', 'auth-secret': 'users', 'rewrite-target': '/$1' },
        {
          paths: [['/blog/(.*)', 'ImplementationSpecific']],
          params: { SCRIPT_FILENAME: `${php.root}$fastcgi_script_name` },
          more: [secret('shop', 'users', { auth: 'ann:{PLAIN}pw' })],
        },
      );
      const headers = { authorization: `Basic ${btoa('ann:pw')}` };
      expect((await send({ path: '/blog/' })).status).toBe(401);
      expect(await send({ path: '/blog/?q=a%20b', headers })).toMatchObject({
        body: 'ann /blog/?q=a%20b a b',
        headers: { 'set-cookie': 'a=1' },
      });
      const statusOf = async (path) => (await send({ path, headers })).status;
      expect([await statusOf('/blog/moved.php'), await statusOf('/blog/none.php')]).toEqual([302, 404]);
      expect(await statusOf('/blog/..%2fwww/index.php')).toBe(400);

      const file = randomBytes(2_000_000);
      const head = '--cut\r\nContent-Disposition: form-data; name=file; filename=a.bin\r\n\r\n';
      const upload = await send({
        path: '/blog/upload.php',
        method: 'POST',
        headers: { ...headers, 'content-type': 'multipart/form-data; boundary=cut' },
        body: Buffer.concat([Buffer.from(head), file, Buffer.from('\r\n--cut--\r\n')]),
      });
      expect(upload.body).toBe(createHash('md5').update(file).digest('hex'));
    });
  });
});
