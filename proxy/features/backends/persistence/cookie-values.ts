import { xxh64 } from '../../../expressions/xxhash.ts';
import { IpAddress } from '../../../io/ip.ts';
import type { Backend } from '../backend.ts';
import type { Server } from '../server.ts';

function dynamicValue(key: string, { status: { host, port } }: Server): string | null {
  const ip = host === null ? undefined : IpAddress.parse(host);
  if (!ip) return null;
  const input = Buffer.concat([
    Buffer.from(key, 'latin1'),
    ip.bytes,
    Buffer.from([0, 0, (port >> 8) & 255, port & 255]),
  ]);
  return BigInt.asUintN(64, xxh64(input, 0n)).toString(16).padStart(16, '0');
}

function cookiesOf(backend: Backend): NonNullable<Backend['cookies']> {
  if (backend.cookies) return backend.cookies;
  const { cookie, dynamicCookieKey } = backend.config.backend;
  const { enabled = cookie?.dynamic, key = dynamicCookieKey } = backend.cookieOverride ?? {};
  const byValue = new Map<string, Server[]>();
  const byServer = new Map<Server, string>();
  for (const server of backend.servers) {
    const value = server.config.options.cookie ?? (enabled && key !== null ? dynamicValue(key, server) : null);
    if (value === null) continue;
    byServer.set(server, value);
    byValue.set(value, [...(byValue.get(value) ?? []), server]);
  }
  return (backend.cookies = { byValue, byServer });
}

/** The cookie value that stands for the server. */
export function cookieOf(server: Server): string | null {
  return server.config.options.cookie ?? cookiesOf(server.backend).byServer.get(server) ?? null;
}

export function serversWithCookie(backend: Backend, value: string): readonly Server[] | undefined {
  return cookiesOf(backend).byValue.get(value);
}

const DIGITS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';

/** A date in a cookie is five base-64 digits that count units of four seconds. */
export function formatCookieDate(seconds: number): string {
  const units = Math.ceil(seconds / 4);
  return [24, 18, 12, 6, 0].map((shift) => DIGITS[(units >>> shift) & 63]).join('');
}

/** 0 if it is not a date. */
export function parseCookieDate(text: string | undefined): number {
  if (text === undefined || !/^[A-Za-z\d+/]{5}$/.test(text)) return 0;
  return text.split('').reduce((units, digit) => units * 64 + DIGITS.indexOf(digit), 0) * 4;
}
