import { createHash, randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { PHP_FPM, startPhp } from '../support/fastcgi.js';
import { connect, eventually, lacks, onBoth, startProxy } from '../support/index.js';

const SCRIPTS = {
  'index.php': `<?php setcookie('a', '1'); setcookie('b', '2'); error_log('from the page');
    echo json_encode([$_GET, $_COOKIE, $_SERVER['PATH_INFO'] ?? null, $_SERVER['PHP_AUTH_USER'] ?? null]);`,
  'upload.php': `<?php echo $_POST['note'], ' ', $_FILES['file']['name'], ' ', md5_file($_FILES['file']['tmp_name']);`,
  'raw.php': `<?php echo md5(file_get_contents('php://input'));`,
  'large.php': `<?php for ($i = 0; $i < 3000; $i++) echo str_pad($i, 1000);`,
  'gone.php': `<?php http_response_code(410);`,
};

const config = (root) => `
  fcgi-app php
    docroot ${root}
    index index.php
    path-info ^(/.+\\.php)(/.*)?$
    pass-header Authorization
    log-stderr stdout format raw local0
  listen web
    bind 127.0.0.1:{{port}}
    use-fcgi-app php
    http-reuse always
    server php {{php}} proto fcgi
  backend healthy
    use-fcgi-app php
    option httpchk GET /ping
    http-check expect string pong
    server php {{php}} proto fcgi check
  backend broken
    use-fcgi-app php
    option httpchk
    http-check connect proto fcgi
    http-check send meth GET uri /missing.php
    server php {{php}} proto fcgi check`;

const md5 = (bytes) => createHash('md5').update(bytes).digest('hex');

async function start(engine) {
  const php = await startPhp(SCRIPTS);
  const proxy = await startProxy({ engine, config: config(php.root), origins: { php } });
  await eventually(async () => (await connect(proxy.port)).close());
  return proxy;
}

describe.skipIf(lacks(PHP_FPM))('php-fpm', () => {
  onBoth('serves pages and uploads, and answers health checks', async (engine) => {
    const proxy = await start(engine);
    const file = randomBytes(3_000_000);
    const part = (name) => `\r\n--cut\r\nContent-Disposition: form-data; name=${name}\r\n\r\n`;
    const form = [`${part('note')}hello${part('file; filename=a.bin')}`, file, '\r\n--cut--\r\n'];
    const headers = { 'content-type': 'multipart/form-data; boundary=cut' };
    const body = Buffer.concat(form.map((piece) => Buffer.from(piece)));
    expect((await proxy.request({ path: '/upload.php', method: 'POST', headers, body })).body).toBe(
      `hello a.bin ${md5(file)}`,
    );

    const responses = [];
    const page = { path: '/index.php/x?q=1', headers: { cookie: 'c=3', authorization: `Basic ${btoa('bob:x')}` } };
    for (const request of ['/', page, '/large.php', '/gone.php', '/missing.php'])
      responses.push(await proxy.request(request));
    expect(responses.map(({ status }) => status)).toEqual([200, 200, 200, 410, 404]);
    expect(JSON.parse(responses[1].body)).toEqual([{ q: '1' }, { c: '3' }, '/x', 'bob']);
    expect(responses[2].body).toHaveLength(3_000_000);
    await proxy.logLine('PHP message: from the page');

    await eventually(async () => {
      const stats = await proxy.command('show stat');
      expect(stats).toMatch(/^healthy,php,.*,L7OK,200,/m);
      expect(stats).toMatch(/^broken,php,.*L7STS,404,/m);
    });
    const framing = /^(date|content-length|transfer-encoding)$/;
    return responses.map((each) => [
      each.line,
      each.rawHeaders.filter(([name]) => !framing.test(name)),
      md5(each.bytes),
    ]);
  });

  test('gets a large chunked upload with its length', async () => {
    const proxy = await start('fairlead');
    const piece = randomBytes(500_000);
    const wire = await connect(proxy.port);
    wire.send('PUT /raw.php HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n');
    for (let count = 0; count < 2; count++)
      for (const each of [`${piece.length.toString(16)}\r\n`, piece, '\r\n']) wire.send(each);
    wire.send('0\r\n\r\n');
    expect((await wire.message()).body).toBe(md5(Buffer.concat([piece, piece])));
  });
});
