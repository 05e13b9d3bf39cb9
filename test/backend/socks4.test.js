import { expect } from 'vitest';
import { connect, onBoth, startProxy, tcpOrigin } from '../support/index.js';
import { event } from './support.js';

/** Plays the server as well: it greets in the same write as its reply, and then echoes. Port 1 is refused. */
function socksServer() {
  return tcpOrigin(async (wire) => {
    const isRefused = (await wire.read(16)).startsWith('\x04\x01\0\x01');
    if (isRefused) return wire.send('\0\x5b\0\0\0\0\0\0');
    wire.send('\0\x5a\0\0\0\0\0\0hello\n');
    wire.end(await wire.readUntil('\n'));
  });
}

onBoth('traffic and checks go through a SOCKS4 server', async (engine) => {
  const socks = await socksServer();
  const proxy = await startProxy({
    engine,
    origins: { socks },
    config: `
      global
        max-spread-checks 10ms
      listen tunnel
        mode tcp
        bind 127.0.0.1:{{port}}
        server s 127.0.0.9:258 socks4 {{socks}}
      backend greeted
        option log-health-checks
        option tcp-check
        tcp-check connect via-socks4
        tcp-check expect string hello
        server s 127.0.0.9:258 socks4 {{socks}} check inter 1h
      backend refused
        option log-health-checks
        server s 127.0.0.9:1 socks4 {{socks}} check-via-socks4 check inter 1h`,
  });
  expect(await event(proxy, /check for server greeted/)).toMatch('succeeded');
  expect(await event(proxy, /check for server refused/)).toMatch('Socket error, info: "SOCKS4 Proxy deny the request');
  const client = await connect(proxy.port);
  await client.readUntil('hello\n');
  await client.send('ping\n').readUntil('ping\n');
  expect(socks.connections.at(-1).received).toBe('\x04\x01\x01\x02\x7f\0\0\x09HAProxy\0ping\n');
});
