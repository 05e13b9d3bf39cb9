/** The firewall's settings, under our names and under ingress-nginx's. These cases need libmodsecurity. */
import { expect } from 'vitest';
import { BROWSER, entriesIn, TEST_REQUEST } from '../../support/firewall.js';

const attack = (status, more) => ({ path: TEST_REQUEST, headers: BROWSER, status, ...more });
const post = (type, body, status, headers) => ({
  method: 'POST',
  headers: { ...BROWSER, 'content-type': type, ...headers },
  body,
  status,
});
const FORM = 'application/x-www-form-urlencoded';
const INJECTION = "1' or '1'='1' -- ";
const json = (fields, status, headers) => post('application/json', JSON.stringify(fields), status, headers);
const upload = (content) =>
  post(
    'multipart/form-data; boundary=edge',
    `--edge\r\nContent-Disposition: form-data; name="f"; filename="a.txt"\r\n\r\n${content}\r\n--edge--\r\n`,
  );
const BLOCKING = { firewall: 'block' };

const logged = (site, fields) =>
  site.until(() => {
    const own = entriesIn(site.stage.firewall?.output ?? '').filter(({ route }) => route === `${site.namespace}/main`);
    expect(own).toContainEqual(expect.objectContaining(fields));
  });

export const own = {
  "the Core Rule Set's test request is refused on a protected route, and passes on its neighbour": (site) => ({
    annotations: BLOCKING,
    more: [{ paths: ['/neighbour'], service: 'other' }],
    steps: [
      attack(403),
      attack(200, { path: `/neighbour${TEST_REQUEST}`, to: 'other' }),
      { path: '/search?q=red+shoes&page=2', headers: BROWSER, to: 'app' },
      json({ name: "O'Brien", items: [1, 2] }),
      json({ name: INJECTION }, 403),
      post('application/json', '{"name":', 400),
      post(FORM, `name=${encodeURIComponent(INJECTION)}`, 403),
      post('application/xml', '<a>&lt;script&gt;alert(1)&lt;/script&gt;</a>', 403),
      upload('some text'),
      upload('long text '.repeat(50_000)),
    ],
    check: () => {
      const matches = [932160, 949110].map((id) => expect.objectContaining({ id }));
      return logged(site, { msg: 'blocked', status: 403, rule: 949110, client: '127.0.0.1', path: '/', matches });
    },
  }),
  'detection logs an attack under the chosen id, and lets it pass': (site) => ({
    annotations: { firewall: 'detect', 'firewall-transaction-id': 'order-$http_x_order' },
    steps: [attack(200, { headers: { ...BROWSER, 'x-order': '7' } })],
    check: () => logged(site, { msg: 'detected', id: 'order-7' }),
  }),
  "a route's own rules hold for it alone": {
    annotations: {
      'firewall-rules': String.raw`
        # Exclusions, and rules with each kind of answer.
        SecRuleUpdateTargetById 932160 "!ARGS:exec"
        SecRule REQUEST_URI "@beginsWith /admin" "id:1,phase:1,deny,status:401,msg:'Staff, only',chain"
          SecRule REMOTE_ADDR "!@ipMatch 192.0.2.0/24, 2001:db8::/32"
        SecRule ARGS:/^old_/|REQUEST_COOKIES:old "^\"\d+\\$" \
          "id:2,phase:1,t:trim,redirect:https://example.com/new,status:301"`,
    },
    given: BLOCKING,
    more: [{ paths: ['/neighbour'], service: 'other', given: BLOCKING }],
    steps: [
      attack(200),
      attack(403, { path: '/?other=/bin/bash' }),
      attack(403, { path: `/neighbour${TEST_REQUEST}` }),
      { path: '/admin', status: 401 },
      { path: '/?old_a=%2212%5c', status: 301, location: 'https://example.com/new' },
    ],
  },
  'the Core Rule Set can be left out': {
    annotations: { 'firewall-core-rules': 'false' },
    given: BLOCKING,
    steps: [attack(200), post('application/json', '{', 400)],
  },
  'the baseline can be left out': {
    annotations: { 'firewall-baseline': 'false' },
    given: BLOCKING,
    steps: [attack(403), post('application/json', '{')],
  },
  'a higher paranoia level refuses more': {
    annotations: { 'firewall-paranoia': '4' },
    given: BLOCKING,
    steps: [
      { path: '/?a=b', headers: BROWSER },
      { path: '/?a=%7E', headers: BROWSER, status: 403 },
    ],
  },
  'a body is inspected up to its size, beyond the size of a buffer, and reaches the pod whole': (site) => ({
    extension: true,
    annotations: { 'firewall-body-size': '80k' },
    given: BLOCKING,
    steps: [
      json({ padding: 'a'.repeat(70_000), name: INJECTION }, 403),
      json({ name: INJECTION, padding: 'a'.repeat(90_000) }, 403),
    ],
    async check() {
      const beyond = json({ padding: 'a'.repeat(90_000), name: INJECTION });
      expect(JSON.parse((await site.expect(beyond)).body).body === beyond.body).toBe(true);
    },
  }),
  'a larger body can be refused': {
    extension: true,
    annotations: { 'firewall-large-bodies': 'refuse' },
    given: BLOCKING,
    steps: [upload('short'), { ...upload('a'.repeat(132_000)), status: 413 }],
  },
  'SecRequestBodyLimit holds beyond the size that is inspected': {
    given: { ...BLOCKING, 'firewall-rules': 'SecRequestBodyLimit 200000' },
    steps: [upload('a'.repeat(190_000)), { ...upload('a'.repeat(210_000)), status: 413 }],
  },
  'a route that blocks cannot have its TLS passed through': {
    given: { ...BLOCKING, 'ssl-passthrough': 'true' },
    alone: true,
    problems: [/closed InvalidSetting: The firewall cannot see into TLS/],
    steps: [{ status: 503 }],
  },
  'a rule that is not allowed closes its route': {
    given: { ...BLOCKING, 'firewall-rules': 'SecRuleEngine On\nSecRule ARGS "@pmFromFile words.txt" "id:1,deny"' },
    more: [{ paths: ['/neighbour'], service: 'other', given: BLOCKING }],
    problems: [/closed InvalidSetting: .*line 2: the operator "pmFromFile" is not allowed/],
    steps: [{ status: 503 }, { path: '/neighbour', headers: BROWSER, to: 'other' }],
  },
};

export const nginx = {
  'enable-modsecurity only logs, until a snippet says otherwise': (site) => ({
    annotations: {
      'enable-modsecurity': 'true',
      'enable-owasp-core-rules': 'true',
      'modsecurity-transaction-id': 'shop-$request_method',
    },
    steps: [attack(200)],
    check: () => logged(site, { msg: 'detected', id: 'shop-GET' }),
  }),
  "a modsecurity-snippet has nginx's quoting": {
    annotations: {
      'modsecurity-snippet': String.raw`SecRuleEngine On
        SecAuditLog /dev/stdout
        SecRule REQUEST_HEADERS:User-Agent \"scanner\" \"id:7,deny,status:406,msg:\'No scanners\'\"`,
    },
    given: { 'enable-modsecurity': 'true' },
    steps: [{ headers: { 'user-agent': 'a scanner' }, status: 406 }, attack(200)],
  },
  'the ConfigMap turns ModSecurity on for every route that does not turn it off': {
    config: {
      'enable-modsecurity': 'true',
      'enable-owasp-modsecurity-crs': 'true',
      'modsecurity-snippet': 'Include /etc/nginx/modsecurity/modsecurity.conf\nSecRuleEngine On',
    },
    more: [{ paths: ['/exempt'], service: 'other', given: { 'enable-modsecurity': 'false' } }],
    steps: [attack(403), attack(200, { path: `/exempt${TEST_REQUEST}`, to: 'other' })],
  },
  "nginx's directives in snippets hold for their locations": {
    given: {
      'server-snippet': `modsecurity on;
        modsecurity_rules_file /etc/nginx/owasp-modsecurity-crs/nginx-modsecurity.conf;`,
      'configuration-snippet': `modsecurity_rules 'SecRuleEngine On';`,
    },
    more: [{ paths: ['/exempt'], given: { 'configuration-snippet': 'modsecurity off;' } }],
    steps: [attack(403), attack(200, { path: `/exempt${TEST_REQUEST}` })],
  },
};
