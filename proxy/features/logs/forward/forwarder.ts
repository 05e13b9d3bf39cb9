import { createSocket, type Socket as DatagramSocket } from 'node:dgram';
import { isIPv6, type Socket } from 'node:net';
import { say } from '../../../io/console.ts';
import { BIND_RETRY, MasterListener } from '../../tls/master-sockets.ts';
import type { TlsGlobals } from '../../tls/settings.ts';
import { LONGEST_LINE } from '../line.ts';
import type { Target } from '../settings.ts';
import type { ForwardConfig } from './section.ts';
import { parseSyslog, plainSyslog, type Syslog, takeFrames } from './syslog.ts';

export type Relay = (targets: readonly Target[], line: Syslog) => void;

/** A `log-forward` section at work, in the master. Its sockets and connections carry across reloads. */
export class Forwarder {
  private config: ForwardConfig;
  private readonly relay: Relay;
  private readonly listeners: MasterListener[] = [];
  private readonly datagramSockets = new Map<string, DatagramSocket>();
  private readonly clients = new Set<Socket>();

  constructor(config: ForwardConfig, relay: Relay) {
    this.config = config;
    this.relay = relay;
  }

  configure(config: ForwardConfig, tls: TlsGlobals): void {
    this.config = config;
    for (const listener of this.listeners.splice(config.binds.length)) listener.close();
    for (const [index, bind] of config.binds.entries()) {
      this.listeners[index] ??= new MasterListener(
        (client) => this.accept(client),
        (message) => this.warn(message),
      );
      this.listeners[index].configure(bind, tls);
    }
    const wanted = new Map(config.datagramAddresses.map((address) => [`${address.host}:${address.port}`, address]));
    for (const [key, socket] of this.datagramSockets)
      if (!wanted.has(key) && this.datagramSockets.delete(key)) socket.close();
    for (const [key, { host, port }] of wanted) if (!this.datagramSockets.has(key)) this.listen(key, host, port);
  }

  close(): void {
    for (const listener of this.listeners) listener.close();
    for (const socket of this.datagramSockets.values()) socket.close();
    for (const client of this.clients) client.destroy();
    this.datagramSockets.clear();
  }

  private listen(key: string, host: string, port: number): void {
    const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4').unref();
    const attempt = (): void => {
      if (this.datagramSockets.get(key) === socket) socket.bind(port, host);
    };
    const retry = (): void => void setTimeout(attempt, BIND_RETRY).unref();
    this.datagramSockets.set(key, socket);
    socket.once('error', (error) => this.warn(`cannot listen on ${key} yet: ${error.message}`)).on('error', retry);
    socket.once('listening', () => socket.off('error', retry).on('error', () => {}));
    socket.on('message', (bytes, { address }) => this.take(bytes.toString('latin1'), address));
    attempt();
  }

  private accept(client: Socket): void {
    if (this.clients.size >= this.config.maxconn) return void client.destroy();
    let pending = '';
    this.clients.add(client);
    client.setTimeout(this.config.clientTimeout, () => client.destroy());
    client.on('close', () => this.clients.delete(client));
    client.setEncoding('latin1').on('data', (text: string) => {
      const frames = takeFrames(pending + text, this.config.readsCounts, LONGEST_LINE);
      if (!frames) return void client.destroy();
      pending = frames.rest;
      for (const line of frames.lines) this.take(line, client.remoteAddress);
    });
  }

  private take(received: string, sender: string | undefined): void {
    const { parses, hostPolicy, targets } = this.config;
    const text = received.endsWith('\n') ? received.slice(0, -1) : received;
    if (text === '') return;
    const line = parses ? parseSyslog(text) : plainSyslog(text);
    if (sender && hostPolicy !== 'keep') {
      if (line.host === '' || hostPolicy === 'replace') line.host = sender;
      else if (hostPolicy === 'append') line.host += `,${sender}`;
    }
    this.relay(targets, line);
  }

  private warn(message: string): void {
    say('warning', `log-forward '${this.config.name}': ${message}`);
  }
}
