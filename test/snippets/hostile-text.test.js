/** Whatever text a snippet holds, it stays text: the proxy takes the config, and a neighbour is served. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { config, ingress, problemLines, service } from '../routes/support/planning.js';
import { pod } from '../routes/support/site.js';
import { createStage } from '../routes/support/stage.js';
import { eachEngine, request } from '../support/index.js';
import { runs } from '../support/property-runs.js';

const PIECES = [
  ...'\'"\\%#{}()[],;:^?&*.|- \t\n\r/é@=~!'.split(''),
  'a',
  '%[src]',
  '${',
  '$1',
  '$uri',
  '\\1',
  '(a)',
  ' if ',
  '--',
  '-f',
  '\nbackend b',
];
const anyText = fc.array(fc.constantFrom(...PIECES), { maxLength: 4 }).map((pieces) => pieces.join(''));
const quote = (text) => `"${text.replace(/["\\]/g, '\\$&')}"`;

/** Each `@` gets a text, and each `&` one that begins with a slash. */
const TEMPLATES = [
  'return 200 @;',
  'return 302 @;',
  'set $a @; add_header X-A $a; more_set_headers @ "X-B: b"; proxy_set_header X-C @;',
  'add_header @ @; more_clear_headers @; proxy_hide_header @; default_type @; charset @; expires @;',
  'if ($http_a = @) { return 403; }',
  'if ($http_a ~ @) { return 200 $1; }',
  'rewrite @ & break;',
  'rewrite @ @ redirect;',
  'location = & { deny all; } location & { return 204; }',
  'location ~ @ { return 200 $1; }',
  'location & { proxy_pass http://127.0.0.1:1/; }',
  'error_page 404 @; error_page 403 &;',
  'sub_filter @ @; sub_filter_types @; gzip on; gzip_types @;',
  'proxy_redirect @ @; proxy_cookie_path @ @; proxy_cookie_domain @ @; proxy_cookie_flags @ secure;',
  'valid_referers @; if ($invalid_referer) { return 403; }',
];

const anySnippet = fc
  .tuple(fc.constantFrom(...TEMPLATES), fc.infiniteStream(anyText))
  .map(([template, texts]) =>
    template.replace(/[@&]/g, (mark) => quote((mark === '&' ? '/' : '') + texts.next().value)),
  );

eachEngine((engine) => {
  test('no text in a snippet breaks the config', { timeout: 600_000 }, async () => {
    const stage = await createStage(engine);
    const services = service('shop', 'app', [await pod('app')]);
    const loads = async (snippets, profile) => {
      const ingresses = ['', ...snippets].map((text, at) =>
        ingress('shop', `i${at}`, {
          hosts: [`h${at}.test`],
          annotations: { 'nginx.ingress.kubernetes.io/server-snippet': text },
        }),
      );
      const plan = await stage.serve([config({}), ...services, ...ingresses], { profile });
      expect(problemLines(plan).filter((line) => line.includes('RenderFailed'))).toEqual([]);
      expect((await request(stage.httpPort, { headers: { host: 'h0.test' } })).status).toBe(200);
    };
    const snippets = fc.array(anySnippet, { minLength: 150, maxLength: 150 });
    await fc.assert(fc.asyncProperty(snippets, fc.constantFrom('standard', 'ingress-nginx'), loads), {
      ...runs(6),
      endOnFailure: true,
    });
  });
});
