/** What holds for every request of a listener, in either profile. */
import { expect } from 'vitest';
import { preflight, reply } from '../support/fixtures.js';

const agent = (text, status) => ({ headers: { 'user-agent': text }, status });

export const cases = {
  'block-user-agents and block-referers take whole values and patterns': {
    config: {
      'block-user-agents': String.raw`AlphaBot, ~*chrome\/68\.0\ safari, "~^Beta\\d Bot"`,
      'block-referers': String.raw`~*example\.com,qwerty`,
    },
    steps: [
      agent('alphabot', 403),
      agent('AlphaBot/2', 200),
      agent('Mozilla Chrome/68.0 Safari/537', 403),
      agent('Beta1 Bot', 403),
      agent('beta1 Bot', 200),
      { headers: { referer: 'https://EXAMPLE.com/a' }, status: 403 },
      { headers: { referer: 'qwerty' }, status: 403 },
      { headers: { referer: 'qwerty123' } },
      { to: 'app' },
    ],
  },
  'an empty entry blocks the clients that name no agent': {
    config: { 'block-user-agents': '""' },
    steps: [{ status: 403 }, agent('curl', 200)],
  },
  'a list of blocked agents that cannot be read closes the routes': {
    givenConfig: { 'block-user-agents': '~(' },
    problems: [/closed InvalidSetting: block-user-agents/],
    steps: [{ status: 503 }],
  },
  'a response without a Server header gets one': {
    more: [{ paths: ['/bare'], given: { 'fairlead.dev/response-headers': 'Server:' } }],
    steps: [
      { got: { server: 'fairlead' } },
      { headers: reply({ server: 'pod/1' }), got: { server: 'pod/1' } },
      { path: '/bare', got: { server: undefined } },
    ],
  },
  'a response keeps its own headers beside those that are added to it': {
    givenConfig: { hsts: 'true' },
    given: { 'fairlead.dev/added-response-headers': 'X-Two: added' },
    steps: [true, false].map((tls) => ({
      tls,
      headers: reply({ 'X-Two': 'own', 'Strict-Transport-Security': 'max-age=1' }),
      got: { server: 'fairlead', 'x-two': 'own, added', 'strict-transport-security': 'max-age=1' },
    })),
  },
  'server-header turns it off': { config: { 'server-header': 'false' }, steps: [{ got: { server: undefined } }] },
  'health-path answers probes': {
    config: { 'health-path': '/ping' },
    steps: [
      { host: '192.0.2.10', path: '/ping' },
      { host: '192.0.2.10', path: '/healthz', status: 404 },
    ],
  },
  'some requests are not logged': {
    config: { 'skip-access-log-urls': '/quiet', 'enable-access-log-for-default-backend': 'false' },
    steps: [{ path: '/quiet' }, { host: 'unknown.test', path: '/quiet/a', status: 404 }, { path: '/loud' }],
    async check(site) {
      await site.logged(new RegExp(`/loud .*"${site.host}"`));
      const own = new RegExp(`/quiet .*"${site.host}"|/quiet/a .*"unknown.test"`);
      expect(site.stage.proxy.stdout.filter((line) => own.test(line))).toEqual([]);
    },
  },
  'an OPTIONS request that is no preflight reaches the pod': {
    given: { 'enable-cors': 'true' },
    more: [{ paths: ['/moved'], given: { 'enable-cors': 'true', 'permanent-redirect': 'https://new.test/' } }],
    steps: [
      { method: 'OPTIONS', to: 'app' },
      { method: 'OPTIONS', headers: { origin: 'https://a.example' }, to: 'app' },
      { method: 'OPTIONS', headers: { 'access-control-request-method': 'PUT' }, to: 'app' },
      { ...preflight(), status: 204 },
      { ...preflight(), path: '/moved', status: 204 },
    ],
  },
  'a host without paths can redirect': ({ host }) => ({
    paths: [],
    given: { 'temporal-redirect': 'https://new.test/' },
    more: [{ hosts: [`b.${host}`], paths: ['/old'], given: { 'temporal-redirect': 'https://new.test/' } }],
    steps: [
      { path: '/a', status: 302, location: 'https://new.test/' },
      { host: `b.${host}`, path: '/a', status: 404 },
    ],
  }),
};
