// Real nginx with its ModSecurity module is the judge. Its directives stand where ingress-nginx's template puts them.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BROWSER, CORE_RULES, lacksFirewall, TEST_REQUEST } from '../support/firewall.js';
import { httpOrigin, request, tempDir } from '../support/index.js';
import { startNginx } from '../support/nginx.js';
import { config, ingress, problemLines, service } from '../routes/support/planning.js';
import { createStage } from '../routes/support/stage.js';

const MODULE = '/usr/lib/nginx/modules/ngx_http_modsecurity_module.so';
const RECOMMENDED = '/etc/nginx/modsecurity/modsecurity.conf';
const RULE_SET = '/etc/nginx/owasp-modsecurity-crs/nginx-modsecurity.conf';
const [ON, OWASP, SNIPPET] = ['enable-modsecurity', 'enable-owasp-core-rules', 'modsecurity-snippet'];
const rule = (id, status) => `SecRule ARGS:word \\"@streq bad\\" \\"id:${id},phase:1,deny,status:${status}\\"`;

const ROUTES = {
  plain: {},
  off: { [ON]: 'false' },
  on: { [ON]: 'true', [OWASP]: 'true' },
  blocking: { [ON]: 'true', [OWASP]: 'true', [SNIPPET]: 'SecRuleEngine On' },
  'no-engine': { [ON]: 'true', [SNIPPET]: rule(1, 406) },
  'own-rule': { [ON]: 'true', [SNIPPET]: `SecRuleEngine On\n${rule(1, 406)}` },
  'snippet-alone': { [SNIPPET]: `SecRuleEngine On\n${rule(1, 406)}` },
  detecting: { [ON]: 'true', [SNIPPET]: `SecRuleEngine DetectionOnly\n${rule(1, 406)}` },
  excluding: { [ON]: 'true', [OWASP]: 'true', [SNIPPET]: 'SecRuleEngine On\nSecRuleRemoveById 932160' },
  'by-ctl': {
    [ON]: 'true',
    [SNIPPET]: `SecRuleEngine DetectionOnly\nSecAction \\"id:2,phase:1,pass,ctl:ruleEngine=On\\"\n${rule(1, 406)}`,
  },
};
/** With the ConfigMap's files as well, nginx would refuse these for their duplicate ids. */
const INCLUDING = {
  including: { [ON]: 'true', [SNIPPET]: `Include ${RECOMMENDED}\nInclude ${RULE_SET}\nSecRuleEngine On` },
  overruled: { [ON]: 'true', [SNIPPET]: `SecRuleEngine On\nInclude ${RECOMMENDED}\nInclude ${RULE_SET}` },
};
const CONFIG_MAPS = {
  'says nothing': {},
  'detects everywhere': { [ON]: 'true', 'enable-owasp-modsecurity-crs': 'true' },
  'has a snippet': { [ON]: 'true', [SNIPPET]: `SecRuleEngine On\nSecRequestBodyAccess On\n${rule(9, 409)}` },
};
const post = (type, body) => ({ path: '/', method: 'POST', type, body });
const REQUESTS = [
  { path: '/?word=good' },
  { path: '/?word=bad' },
  { path: TEST_REQUEST },
  post('application/x-www-form-urlencoded', 'exec=/bin/bash'),
  post('application/json', '{"exec":"/bin/bash"}'),
  post('application/json', '{"exec":'),
];

/** The directives of one block. `outer` is the ConfigMap, for a location. */
function directives(keys, outer = {}) {
  if (keys[ON] === 'false') return 'modsecurity off;';
  if (!keys[ON] && !outer[ON]) return '';
  const wantsRuleSet = (keys[OWASP] ?? keys['enable-owasp-modsecurity-crs']) && !outer['enable-owasp-modsecurity-crs'];
  return [
    !outer[ON] && 'modsecurity on;',
    keys[SNIPPET]
      ? `modsecurity_rules '\n${keys[SNIPPET]}\n';`
      : !outer[ON] && `modsecurity_rules_file ${RECOMMENDED};`,
    wantsRuleSet && `modsecurity_rules_file ${RULE_SET};`,
  ]
    .filter(Boolean)
    .join('\n');
}

/** Puts Debian's copies in the place of the image's files, without the audit log and the report of its version. */
function withLocalFiles(text) {
  const [recommended, ruleSet] = ['recommended', 'rule-set'].map((name) => join(tempDir(), `${name}.conf`));
  const debians = readFileSync('/etc/nginx/modsecurity.conf', 'utf8');
  writeFileSync(recommended, debians.replace(/^Sec(Audit|Status|Unicode).*/gm, ''));
  writeFileSync(ruleSet, `Include /etc/modsecurity/crs/crs-setup.conf\nInclude ${CORE_RULES}/rules/*.conf\n`);
  return text.replaceAll(RECOMMENDED, recommended).replaceAll(RULE_SET, ruleSet);
}

async function answers(port, names) {
  const result = {};
  for (const name of names) {
    result[name] = '';
    for (const { path, type, ...rest } of REQUESTS) {
      const headers = { host: 'shop.test', ...BROWSER, ...(type && { 'content-type': type }) };
      result[name] += ` ${(await request(port, { ...rest, path: `/${name}${path}`, headers })).status}`;
    }
  }
  return result;
}

test.skipIf(lacksFirewall(MODULE)).for(Object.entries(CONFIG_MAPS))(
  'routes answer as in nginx, where the ConfigMap %s',
  { timeout: 180_000 },
  async ([, data]) => {
    const routes = { ...ROUTES, ...(!data[ON] && INCLUDING) };
    const app = await httpOrigin();
    const locations = Object.entries(routes).map(
      ([name, keys]) => `location /${name}/ { ${directives(keys, data)} proxy_pass http://${app.address}; }`,
    );
    const nginx = await startNginx(withLocalFiles(locations.join('\n')), {
      main: `load_module ${MODULE};`,
      http: withLocalFiles(directives(data)),
    });
    const ingresses = Object.entries(routes).map(([name, keys]) => {
      const prefixed = Object.entries(keys).map(([key, text]) => [`nginx.ingress.kubernetes.io/${key}`, text]);
      return ingress('shop', name, {
        hosts: ['shop.test'],
        paths: [`/${name}`],
        annotations: Object.fromEntries(prefixed),
      });
    });
    const stage = await createStage('fairlead');
    const objects = [config(data), ...service('shop', 'app', [app]), ...ingresses];
    expect(problemLines(await stage.serve(objects, { profile: 'ingress-nginx' }))).toEqual([]);
    const expected = await answers(nginx.port, Object.keys(routes));
    expect(Object.values(expected).join()).toMatch(/403[^]*406/);
    expect(await answers(stage.httpPort, Object.keys(routes))).toEqual(expected);
  },
);
