/** What ingress-nginx's rewrite-target does at its edges. */
export const cases = {
  'a path that equals the rewrite target is neither rewritten nor a pattern': {
    given: { 'rewrite-target': '/' },
    paths: ['/', ['/old', 'Prefix', 'other']],
    more: [{ paths: ['/same'], service: 'third', given: { 'rewrite-target': '/same' } }],
    steps: [
      { path: '/css/site.css?v=1', to: 'app', url: '/css/site.css?v=1' },
      { path: '/old/a?b', to: 'other', url: '/?b' },
      { path: '/same/a', to: 'third', url: '/same/a' },
      { path: '/SAME/a', to: 'app' },
      { path: '/samex', to: 'app' },
    ],
  },
  'with use-regex, such a path is a pattern and still not rewritten': {
    given: { 'rewrite-target': '/same', 'use-regex': 'true' },
    paths: ['/same'],
    steps: [{ path: '/SAMEx/a', url: '/SAMEx/a' }],
  },
  "a rewrite target that ends in a question mark drops the client's query": {
    given: { 'rewrite-target': '/$1?' },
    paths: ['/bare/(.*)'],
    more: [
      { paths: ['/own/(.*)'], given: { 'rewrite-target': '/index?page=$1?' } },
      { paths: ['/away/(.*)'], given: { 'rewrite-target': 'https://example.com/$1?' } },
    ],
    steps: [
      { path: '/bare/a?b', url: '/a' },
      { path: '/own/a?b', url: '/index?page=a' },
      { path: '/away/a?b', status: 302, location: 'https://example.com/a' },
    ],
  },
  'a rewrite target that begins with $scheme redirects': {
    given: { 'rewrite-target': '$scheme://example.com/$1' },
    paths: ['/(.*)'],
    steps: [{ path: '/a?b', status: 302, location: 'http://example.com/a?b' }],
  },
};
