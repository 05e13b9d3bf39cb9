// The floors of both programs, from the bottom up. A file may import from its own floor and from those before it.

const FEATURES = [
  'http',
  'dns',
  'proxies',
  'tls',
  'proxy-protocol',
  'logs',
  'quic',
  'acme',
  'rules',
  'backends',
  'reverse-http',
  'tables',
  'filters',
  'fastcgi',
  'spoe',
  'otel',
  'cli',
  'stats',
  'httpclient',
  'lua',
  'udp',
];

export const PROXY_FLOORS = [
  ['proxy/io/'],
  ['proxy/protocols/'],
  ['proxy/config/'],
  ['proxy/core/'],
  ['proxy/expressions/'],
  ...FEATURES.map((name) => [`proxy/features/${name}/`]),
  ['proxy/assembly/', 'proxy/language.ts', 'proxy/index.ts'],
];

/** They stand on top of the proxy's, so the proxy cannot import the controller. */
export const CONTROLLER_FLOORS = [
  ['controller/model/'],
  ['controller/source/', 'controller/plan.ts'],
  ['controller/settings/'],
  ['controller/inputs/objects/'],
  ['controller/inputs/'],
  ['controller/render/'],
  ['controller/explain/', 'controller/convert/'],
  ['controller/planner.ts'],
  ['controller/waf/'],
  ['controller/apply/', 'controller/report/', 'controller/acme/', 'controller/gateways/', 'controller/admission/'],
  ['controller/'],
];
