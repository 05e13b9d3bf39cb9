import { lacksFirewall } from '../../support/firewall.js';
import { cases as fairlead } from './fairlead.js';
import * as firewallCases from './firewall.js';
import { cases as haproxyAnnotations } from './haproxy-annotations.js';
import { cases as haproxyConfig } from './haproxy-config.js';
import { cases as haproxyIngress } from './haproxy-ingress.js';
import { cases as access } from './nginx-access.js';
import { cases as backends } from './nginx-backends.js';
import { cases as config } from './nginx-config.js';
import { cases as filters } from './nginx-filters.js';
import { cases as messages } from './nginx-messages.js';
import { cases as names } from './nginx-names.js';
import { cases as protocols } from './nginx-protocols.js';
import { cases as rewrites } from './nginx-rewrites.js';
import { cases as routing } from './nginx-routing.js';
import { cases as tuning } from './nginx-tuning.js';
import { cases as profileHabits } from './profile-habits.js';
import { cases as profileHeaders } from './profile-headers.js';
import { cases as profileHosts } from './profile-hosts.js';
import { cases as profileRedirects } from './profile-redirects.js';
import { cases as profileWholeHost } from './profile-whole-host.js';
import { cases as tenants } from './tenants.js';

/** Without libmodsecurity, test/waf shows what is skipped. */
const firewall = lacksFirewall() ? {} : firewallCases;

export const NGINX_CASES = {
  prefix: 'nginx.ingress.kubernetes.io/',
  cases: {
    ...routing,
    ...rewrites,
    ...access,
    ...backends,
    ...protocols,
    ...messages,
    ...config,
    ...filters,
    ...names,
    ...tuning,
    ...firewall.nginx,
  },
};
/** These run with the ingress-nginx profile. */
export const PROFILE_CASES = {
  ...profileHabits,
  ...profileHosts,
  ...profileWholeHost,
  ...profileRedirects,
  ...profileHeaders,
};
export const HAPROXY_CASES = { prefix: 'haproxy.org/', cases: { ...haproxyAnnotations, ...haproxyConfig } };
export const FAIRLEAD_CASES = { prefix: 'fairlead.dev/', cases: { ...fairlead, ...tenants, ...firewall.own } };
export const HAPROXY_INGRESS_CASES = { prefix: 'haproxy-ingress.github.io/', cases: haproxyIngress };
