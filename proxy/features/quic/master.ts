import { randomBytes } from 'node:crypto';
import type { BindConfig } from '../../config/bind.ts';
import type { ConfigChange } from '../../config/config.ts';
import { listenersOf } from '../../core/listeners.ts';
import { BindError } from '../../core/process/sockets.ts';
import type { Subsystem } from '../../core/process/subsystem.ts';
import { type InetAddress, isUdp } from '../../io/address.ts';
import { inNamespace } from '../../io/kernel/namespaces.ts';
import type { WorkerSockets } from '../../core/listener-type.ts';
import type { WorkerLink, Workers } from '../../core/process/channel.ts';
import { adoptDatagrams } from '../../io/datagrams.ts';
import type { ListenHandle } from '../../io/handles.ts';
import { native } from '../../io/quic/native.ts';
import { MOST_SLOTS, steeringProgram } from './steering.ts';
import { PORT_CLOSED, PORT_CLOSING, SLOTS } from './topics.ts';

declare module '../../core/slots.ts' {
  interface MasterSlots {
    readonly quic: QuicMaster;
  }
}

/** The sockets of one port. The kernel numbers them anew when one closes, so all stay open until nobody reads any. */
interface Port {
  key: string;
  /** By slot. */
  sockets: [ListenHandle, ...ListenHandle[]];
  /** The slots of the workers that have connections here, and of those among them that take new ones. */
  holders: Set<number>;
  takers: Set<number>;
  released: boolean;
}

function overlap(one: InetAddress, other: InetAddress): boolean {
  if (one.port !== other.port || one.network !== other.network) return false;
  const covers = ({ host }: InetAddress, { family }: InetAddress): boolean =>
    host === (family === 6 ? '::' : '0.0.0.0');
  return one.host === other.host || covers(one, other) || covers(other, one);
}

/** Gives each worker its own socket on every QUIC port, and tells the kernel which packets are whose. */
export class QuicMaster implements WorkerSockets, Subsystem {
  private readonly secret = randomBytes(32);
  private readonly slots = new Map<WorkerLink, number>();
  /** Oldest first. A port that was released may still be finishing beside its successor of the same key. */
  private readonly ports = new Set<Port>();

  constructor(workers: Workers) {
    workers.onJoin((worker) => {
      const taken = new Set(this.slots.values());
      let slot = 0;
      while (taken.has(slot)) slot++;
      this.slots.set(worker, slot);
      this.announce();
    });
    workers.onLeave((worker) => {
      const slot = this.slots.get(worker) ?? -1;
      this.slots.delete(worker);
      this.announce();
      for (const port of this.ports) this.withdraw(port, slot, true);
    });
    workers.on(PORT_CLOSING, (key, worker) => this.onClosing(key, worker, 'takers'));
    workers.on(PORT_CLOSED, (key, worker) => this.onClosing(key, worker, 'holders'));
  }

  /** The kernel would let a QUIC socket be bound over another of this proxy's, and take its datagrams. */
  async prepare({ config }: ConfigChange): Promise<void> {
    const datagrams = [...listenersOf(config).values()].flatMap((spec) =>
      isUdp(spec.address) ? { spec, ...spec.address } : [],
    );
    for (const own of datagrams.filter(({ quic }) => quic)) {
      if (datagrams.some((other) => other !== own && overlap(own, other)))
        throw new BindError(own.spec, new Error("another 'bind' line takes this UDP port"));
    }
  }

  apply(): void {}

  socketFor(key: string, bind: BindConfig, first: ListenHandle, worker: WorkerLink): ListenHandle {
    const slot = this.slots.get(worker);
    if (slot === undefined) return first;
    if (slot >= MOST_SLOTS) throw new Error(`no more than ${MOST_SLOTS} workers can share a QUIC port`);
    const port = this.portOf(first) ?? {
      key,
      sockets: [first],
      holders: new Set(),
      takers: new Set(),
      released: false,
    };
    this.ports.add(port);
    let socket: ListenHandle | undefined;
    while (!(socket = port.sockets[slot])) {
      const fd = inNamespace(bind.socket.namespace, () => native().bindSibling(first.fd));
      port.sockets.push(adoptDatagrams('', fd));
    }
    port.holders.add(slot);
    port.takers.add(slot);
    this.update(port);
    return socket;
  }

  release(first: ListenHandle): void {
    const port = this.portOf(first);
    if (!port) return first.close();
    port.released = true;
    for (const socket of port.sockets) native().yieldPort(socket.fd);
    this.update(port);
  }

  private portOf(first: ListenHandle): Port | undefined {
    return [...this.ports].find(({ sockets }) => sockets[0] === first);
  }

  private announce(): void {
    for (const [worker, own] of this.slots) {
      worker.send(SLOTS, { own, others: [...this.slots.values()].filter((slot) => slot !== own), secret: this.secret });
    }
  }

  private onClosing(key: string, worker: WorkerLink, among: 'takers' | 'holders'): void {
    const slot = this.slots.get(worker) ?? -1;
    const port = [...this.ports].find((each) => each.key === key && each[among].has(slot));
    if (port) this.withdraw(port, slot, among === 'holders');
  }

  private withdraw(port: Port, slot: number, wholly: boolean): void {
    port.takers.delete(slot);
    if (wholly) port.holders.delete(slot);
    this.update(port);
  }

  private update(port: Port): void {
    const { sockets, holders, takers } = port;
    if (port.released && holders.size === 0) {
      for (const socket of sockets) socket.close();
      this.ports.delete(port);
    } else if (sockets.length > 1) {
      native().steer(sockets[0].fd, steeringProgram([...holders], [...takers]));
    }
  }
}
