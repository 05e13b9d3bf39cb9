import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { say } from '../../../io/console.ts';
import { type Level, LEVELS } from '../../logs/settings.ts';
import type { MailSettings } from './keywords.ts';

/** The alerts that may wait for one mailer. */
const MOST_WAITING = 1000;

/** What to say after the greeting, and after each answer but the last. */
function conversation({ from, to, hostName }: MailSettings, text: string): string[] {
  const line = text.replace(/[^ -~]/g, '?');
  const date = new Date().toUTCString().replace('GMT', '+0000');
  const head = [`From: ${from}`, `To: ${to}`, `Date: ${date}`, `Subject: [HAProxy Alert] ${line}`];
  const message = [...head, '', line.replace(/^\./, '..'), '', '.'].join('\r\n');
  return [`HELO ${hostName}`, `MAIL FROM:<${from}>`, `RCPT TO:<${to}>`, 'DATA', message, 'QUIT'];
}

async function deliver(host: string, port: number, timeout: number, commands: string[]): Promise<void> {
  const socket = connect({ host, port, signal: timeout > 0 ? AbortSignal.timeout(timeout) : undefined }).unref();
  try {
    for await (const answer of createInterface({ input: socket.on('error', () => {}) })) {
      if (!/^[23]\d\d/.test(answer)) throw new Error(`it answered ${JSON.stringify(answer.slice(0, 100))}`);
      if (answer[3] === '-') continue;
      if (commands.length === 0) return;
      socket.write(`${commands.shift()}\r\n`);
    }
    if (commands.length > 0) throw new Error('it closed the connection');
  } finally {
    socket.destroy();
  }
}

/** Sends `email-alert` mail from the master: to each mailer one message at a time, in the order of the events. */
export class AlertMailer {
  private readonly queues = new Map<string, { last: Promise<void>; waiting: number }>();

  send(settings: MailSettings | null, level: Level, text: string): void {
    if (!settings?.mailers || !settings.from || !settings.to || LEVELS.indexOf(level) > settings.level) return;
    const { servers, timeout } = settings.mailers;
    for (const { host, port } of servers) {
      const key = `${host}:${port}`;
      const queue = this.queues.get(key) ?? { last: Promise.resolve(), waiting: 0 };
      if (queue.waiting >= MOST_WAITING) continue;
      const commands = conversation(settings, text);
      this.queues.set(key, queue);
      queue.waiting++;
      queue.last = queue.last
        .then(() => deliver(host, port, timeout, commands))
        .catch((error: Error) => {
          say(
            'warning',
            `an alert was not mailed through ${key}: ${error.name === 'AbortError' ? 'it timed out' : error.message}`,
          );
        })
        .finally(() => --queue.waiting === 0 && this.queues.delete(key));
    }
  }
}
