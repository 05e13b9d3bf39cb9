/** Short ways to write the requests of a comparison. */
export const get = (path, status, headers) => ({ path, status, headers });
export const from = (address, path, status, more) => ({ from: address, path, status, ...more });
export const replying = (headers, more) => ({
  ...more,
  headers: { 'x-reply': JSON.stringify(headers), ...more?.headers },
});
export const failing = (status, path = '/') => ({ path, headers: { 'x-status': `${status}` } });
export const AUTH = { 'auth-url': 'http://AUTH/verify' };
export const ALICE = { 'x-token': 'alice' };
