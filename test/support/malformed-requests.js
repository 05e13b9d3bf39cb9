/** A POST's fields, with changes. One that is undefined is left out. */
export const start = (changes = {}) =>
  Object.entries({ ':method': 'POST', ':scheme': 'http', ':path': '/', ':authority': 'a', ...changes }).filter(
    ([, value]) => value !== undefined,
  );

/**
 * Requests that HTTP/2 and HTTP/3 must both refuse, as a name and parts. A part is a list of fields or a body's text,
 * and the last ends the request.
 */
export const MALFORMED_REQUESTS = [
  ...[':method', ':scheme', ':path'].map((name) => [`no ${name}`, [start({ [name]: undefined })]]),
  ['two paths', [[...start(), [':path', '/b']]]],
  ['a pseudo-header after a field', [[['x', '1'], ...start()]]],
  ['a status', [start({ ':status': '200' })]],
  ...['', 'a', '/a b', '/a#b', '/ HTTP/1.1\r\nx:', 'http://b/', '*'].map((path) => [
    `the path ${JSON.stringify(path)}`,
    [start({ ':path': path })],
  ]),
  ['a space in the method', [start({ ':method': 'GET /admin' })]],
  ['a path in the scheme', [start({ ':scheme': 'http://a/admin?' })]],
  ...['a/admin', 'u@a', 'a b', ''].map((host) => [`the authority "${host}"`, [start({ ':authority': host })]]),
  ...['X-Upper', 'a b', 'a:b', 'a\r\nb', ''].map((name) => [
    `the name ${JSON.stringify(name)}`,
    [start({ [name]: '1' })],
  ]),
  ...['a\r\nb: c', 'a\nb', 'a\0'].map((value) => [`the value ${JSON.stringify(value)}`, [start({ x: value })]]),
  ...['connection', 'transfer-encoding', 'upgrade', 'keep-alive', 'te'].map((name) => [
    name,
    [start({ [name]: 'chunked' })],
  ]),
  ['a length and no body', [start({ 'content-length': '1' })]],
  ['two lengths', [[...start({ 'content-length': '0' }), ['content-length', '1']], '']],
  ['more than its length', [start({ 'content-length': '0' }), 'GET / HTTP/1.1\r\n\r\n']],
  ['less than its length', [start({ 'content-length': '9' }), 'a']],
  ['a pseudo-header in its trailers', [start(), [[':path', '/b']]]],
];
