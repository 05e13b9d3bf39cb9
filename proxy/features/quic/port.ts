import { detachedStream } from '../../core/detached.ts';
import type { SessionIntake } from '../../core/listener-type.ts';
import type { Listener } from '../../core/session.ts';
import type { Acceptor } from '../../io/driver.ts';
import type { ListenHandle } from '../../io/handles.ts';
import type { Endpoint } from '../../io/ip.ts';
import { addressesOf } from '../../io/quic/connection.ts';
import { QuicEndpoint } from '../../io/quic/endpoint.ts';
import { type Declining, native } from '../../io/quic/native.ts';
import { QuicClient } from './client.ts';
import { bufferSizes, type InitialRule } from './settings.ts';
import { idPrefix } from './steering.ts';
import { PORT_CLOSED, PORT_CLOSING } from './topics.ts';

const DEFAULT_BACKLOG = 1024;
const FIRST_UNPRIVILEGED_PORT = 1024;

/** One worker's socket on a QUIC listener's port. It decides which new clients get a handshake. */
export class QuicPort implements Acceptor {
  readonly endpoint: QuicEndpoint;
  readonly intake: SessionIntake;
  readonly clients = new Map<number, QuicClient>();
  readonly finished: Promise<void>;
  /** Clients that are in their handshake, or wait for the connection limits to admit them. */
  waiting = 0;
  private readonly key: string;
  private closing = false;
  private finish = (): void => {};

  constructor(socket: ListenHandle, intake: SessionIntake) {
    const { quic, config } = intake.runtime;
    const { clusterSecret } = config.global.quic;
    this.intake = intake;
    this.key = intake.key;
    quic.preparePort();
    this.endpoint = new QuicEndpoint(
      native().Endpoint.listen(
        socket.fd,
        bufferSizes(config.global.sockets.frontend),
        clusterSecret === null ? quic.secret : Buffer.from(clusterSecret, 'latin1'),
        idPrefix(quic.slot),
        (id, hello) => this.clients.get(id)?.chooseTls(hello) ?? null,
      ),
    );
    socket.close();
    this.endpoint.onIncoming = (id, proven, mayRetry) => this.onIncoming(id, proven, mayRetry);
    this.finished = new Promise((resolve) => (this.finish = resolve));
  }

  /** Its connections need the socket, so they are told to finish, and it closes after the last. */
  close(): void {
    if (this.closing) return;
    this.closing = true;
    const { master } = this.intake.runtime;
    master.send(PORT_CLOSING, this.key);
    for (const client of this.clients.values()) client.drain();
    this.endpoint.closeWhenEmpty(() => {
      master.send(PORT_CLOSED, this.key);
      this.finish();
    });
  }

  private onIncoming(id: number, proven: boolean, mayRetry: boolean): void {
    // A client that hears nothing sends again, and by then its packet may go to a worker that takes it.
    const listener = this.closing ? undefined : this.intake.listener();
    const verdict = listener ? this.judge(listener, id, proven || !mayRetry) : 'drop';
    if (!listener || verdict !== null) return this.endpoint.native.decline(id, verdict ?? 'drop');
    const client = new QuicClient(this, listener, id, proven);
    this.clients.set(id, client);
    client.start();
  }

  private judge(listener: Listener, id: number, proven: boolean): Declining | null {
    const { config, frontend, bind } = listener;
    const { quic, count } = this.intake.runtime;
    const [source, destination] = addressesOf(this.endpoint.native, id);
    // Answers to such a port are likely to be aimed at another service, by someone who forged the address.
    if (config.global.quic.rejectsPrivilegedPorts && source.port < FIRST_UNPRIVILEGED_PORT) return 'drop';
    const action = frontend.quicInitial.length > 0 ? this.runRules(listener, source, destination) : 'accept';
    if (action === 'dgram-drop') return 'drop';
    if (action === 'reject') return 'refuse';
    const isFull = this.waiting * count >= (bind.backlog || DEFAULT_BACKLOG * count);
    if (isFull) return 'drop';
    const isFlooded = quic.halfOpen * count >= config.global.quic.retryThreshold;
    return !proven && (action === 'send-retry' || bind.quic.forcesRetry || isFlooded) ? 'retry' : null;
  }

  private runRules({ config, frontend }: Listener, source: Endpoint, destination: Endpoint): InitialRule['action'] {
    const stream = detachedStream(this.intake.runtime, config, frontend);
    stream.session.source = source;
    stream.session.destination = destination;
    for (const { condition, action, profile } of frontend.quicInitial) {
      if (condition && !condition(stream)) continue;
      if (action !== 'do-log') return action;
      stream.runtime.logs.stepReached(stream, 'quic-init', profile);
    }
    return 'accept';
  }
}
