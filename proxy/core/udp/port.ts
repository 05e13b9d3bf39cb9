import type { RemoteInfo, Socket } from 'node:dgram';
import { tick } from '../../io/clock.ts';
import { receiveDatagrams } from '../../io/datagrams.ts';
import type { Acceptor } from '../../io/driver.ts';
import { reportFault } from '../../io/faults.ts';
import { type Endpoint, systemEndpoint } from '../../io/ip.ts';
import { crc32 } from '../../protocols/hashes.ts';
import type { ListenerType, SessionIntake } from '../listener-type.ts';
import type { FlowHolder } from '../runtime.ts';
import type { Listener } from '../session.ts';
import { Flow } from './flow.ts';

/**
 * One worker reads each socket. If several did, the kernel would give a client's datagrams to any of them, and each
 * would choose a server of its own.
 */
export const UDP_LISTENER: ListenerType = {
  listen(handle, _bind, intake) {
    const { number, count } = intake.runtime;
    const reader = ((crc32(intake.listener()?.key ?? '') >>> 0) % count) + 1;
    const buffer = intake.runtime.config.global.sockets.frontend?.receiveBuffer;
    if (reader === number) return new UdpPort(receiveDatagrams(handle, buffer), intake);
    handle.close();
    return { close() {} };
  },
};

/** A bound UDP socket, and its flows. */
class UdpPort implements Acceptor, FlowHolder {
  private readonly socket: Socket;
  private readonly intake: SessionIntake;
  private readonly local: Endpoint;
  /** By the client's address and port. The one that has been quiet for the longest time is first. */
  private readonly flows = new Map<string, Flow>();

  constructor(socket: Socket, intake: SessionIntake) {
    const { address, port } = socket.address();
    this.socket = socket;
    this.intake = intake;
    this.local = systemEndpoint(address, port);
    intake.runtime.sessions.udpPorts.add(this);
    socket.on('message', (datagram, client) => {
      tick();
      try {
        this.receive(datagram, client);
      } catch (error) {
        reportFault(error);
      }
    });
  }

  get flowCount(): number {
    return this.flows.size;
  }

  evict(): void {
    const [quietest] = this.flows.values();
    quietest?.evict();
  }

  /** No reply can leave without the socket, so the flows end with it. */
  close(): void {
    this.intake.runtime.sessions.udpPorts.delete(this);
    for (const flow of this.flows.values()) flow.finish('-');
    this.socket.close();
  }

  private receive(datagram: Buffer, client: RemoteInfo): void {
    const listener = this.intake.listener();
    if (!listener) return;
    const { counters } = this.intake.runtime;
    counters.udpEvent(listener.frontend, 'received');
    // Nothing can be sent back to port 0.
    if (client.port === 0) return counters.udpEvent(listener.frontend, 'dropped');
    const key = `${client.port} ${client.address}`;
    const known = this.flows.get(key);
    if (known && !known.hasLostServer) return known.receive(datagram);
    known?.finish('D');
    this.makeRoom(listener);
    const flow = new Flow(this.socket, client, listener, counters, {
      touch: () => {
        if (this.flows.delete(key)) this.flows.set(key, flow);
      },
      remove: () => void this.flows.delete(key),
    });
    this.flows.set(key, flow);
    flow.receive(datagram);
    flow.open(this.intake, systemEndpoint(client.address, client.port), this.local);
  }

  /** When the worker is full, the socket with the most flows gives one up, so a flood of one spares the others. */
  private makeRoom({ frontend, config }: Listener): void {
    while (this.flows.size >= frontend.flows.max) this.evict();
    const { sessions, count } = this.intake.runtime;
    const ports = [...sessions.udpPorts];
    const total = ports.reduce((sum, { flowCount }) => sum + flowCount, 0);
    for (let excess = total + 1 - Math.ceil(config.global.maxFlows / count); excess > 0; excess--) {
      ports.reduce((fullest, port) => (port.flowCount > fullest.flowCount ? port : fullest)).evict();
    }
  }
}
