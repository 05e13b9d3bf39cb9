import { createServer, type Server, type Socket } from 'node:net';
import type { Config } from '../../config/config.ts';
import type { KeywordTable } from '../../config/keywords.ts';
import type { RuntimeCommand } from '../../core/commands/command.ts';
import type { MasterRuntime } from '../../core/master-runtime.ts';
import { bindAll, refreshPermissions, type SocketSpec } from '../../core/process/sockets.ts';
import { formatAddress } from '../../io/address.ts';
import { reportFault } from '../../io/faults.ts';
import { type Accept, tlsAcceptor } from '../tls/master-tls.ts';
import { CliConnection } from './connection.ts';
import type { CliSocket } from './sockets.ts';

interface Spec extends SocketSpec {
  accept: Accept;
}

/** The stats sockets and the master sockets. The master itself accepts on them. */
export class CliServer {
  private readonly master: MasterRuntime;
  private readonly commands: KeywordTable<RuntimeCommand>;
  private readonly masterSockets: readonly CliSocket[];
  private readonly servers = new Map<string, Server>();
  private specs = new Map<string, Spec>();
  private paused = false;
  /** The sockets exist as soon as the ports do, but no command runs before the workers serve. */
  private markOpen: () => void = () => {};
  private readonly opened = new Promise<void>((resolve) => (this.markOpen = resolve));
  /** The stats sockets share `stats maxconn`; connections beyond it wait here. */
  private active = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(master: MasterRuntime, commands: KeywordTable<RuntimeCommand>, masterSockets: readonly CliSocket[]) {
    this.master = master;
    this.commands = commands;
    this.masterSockets = masterSockets;
  }

  /** Binds the sockets that are new in a config. Throws a BindError. */
  async prepare(config: Config): Promise<{ commit(): void; abandon(): void }> {
    const specs = new Map<string, Spec>();
    for (const socket of [...config.global.cli.sockets, ...this.masterSockets]) {
      const { bind } = socket;
      const serve = (client: Socket): void => this.enqueue(client, socket);
      const accept = bind.tls ? tlsAcceptor(bind.tls, config.global.tls, serve) : serve;
      for (const address of bind.disabled ? [] : bind.addresses) {
        if (!this.paused || address.kind !== 'inet') specs.set(formatAddress(address), { address, bind, accept });
      }
    }
    const { unixBind } = config.global.process;
    const missing = [...specs].filter(([key]) => !this.servers.has(key));
    const fresh = await bindAll(missing, config.global);
    const commit = (): void => {
      for (const [key, server] of this.servers) {
        const spec = specs.get(key);
        if (spec && spec.bind !== this.specs.get(key)?.bind) refreshPermissions(spec, unixBind);
        if (!spec && this.servers.delete(key)) server.close();
      }
      this.specs = specs;
      for (const [key, bound] of fresh) {
        this.servers.set(key, this.createServer(key).listen(bound.handle));
        bound.publish();
      }
    };
    return { commit, abandon: () => fresh.forEach(({ handle }) => handle.close()) };
  }

  open(): void {
    this.markOpen();
  }

  /** Only TCP ports are given up. A successor simply replaces a Unix socket. */
  async setPaused(paused: boolean): Promise<void> {
    this.paused = paused;
    if (this.servers.size > 0 || !paused) (await this.prepare(this.master.config)).commit();
  }

  private createServer(key: string): Server {
    const accept = (client: Socket): void => this.specs.get(key)!.accept(client);
    return createServer({ allowHalfOpen: true, noDelay: true }, accept).on('error', reportFault);
  }

  private enqueue(client: Socket, socket: CliSocket): void {
    const connection = new CliConnection(client, socket, this.master, this.commands);
    const serve = (): Promise<unknown> => this.opened.then(() => connection.serve()).catch(reportFault);
    if (socket.isMaster) void serve();
    else this.waiting.push(() => void serve().then(() => this.admit(-1)));
    this.admit(0);
  }

  private admit(change: number): void {
    this.active += change;
    while (this.waiting.length > 0 && this.active < this.master.config.global.cli.maxConnections) {
      this.active++;
      this.waiting.shift()!();
    }
  }
}
