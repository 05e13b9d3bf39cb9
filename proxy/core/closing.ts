import { clock } from '../io/clock.ts';
import { Timer } from '../io/timer.ts';
import type { Transport } from '../io/transport.ts';
import type { Session } from './session.ts';

const LINGER = 2000;
const LONGEST_LINGER = 30_000;

/**
 * Closes a client's connection once our last bytes have left. If the client may still be sending, it first gets time to
 * notice: closing on unread input resets the connection, and the reset can overtake our response.
 */
export function closeSession(session: Session, linger: boolean): void {
  const transport = session.transport!;
  if (session.listener.frontend.forward.noLinger) {
    transport.destroy(true);
    return session.close();
  }
  if (linger && !transport.closed) lingerOn(session, transport);
  else close(session, transport);
}

function close(session: Session, transport: Transport): void {
  transport.close(() => session.close(), session.listener.frontend.timeouts.client || undefined);
}

function lingerOn(session: Session, transport: Transport): void {
  const limit = clock.now + LONGEST_LINGER;
  let quietAt = clock.now + LINGER;
  const finish = (): void => {
    timer.cancel();
    close(session, transport);
  };
  const timer: Timer = new Timer({ onTimer: () => (clock.now < quietAt ? timer.ensure(quietAt) : finish()) });
  timer.ensure(quietAt);
  transport.receiver = {
    onData: () => void (quietAt = Math.min(clock.now + LINGER, limit)),
    onEnd: finish,
    onError: finish,
    onCongestion() {},
  };
  transport.end();
  transport.resume();
}
