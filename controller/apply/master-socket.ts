import { existsSync, statSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { pause } from '../source/backoff.ts';
import type { Engine, Verdict } from './proxy-program.ts';

const ANSWER_TIMEOUT_MS = 120_000;
/** Below the time that Prometheus gives a scrape by default. */
const SHOW_TIMEOUT_MS = 5000;

/** The proxy's master socket. A connection carries one command. */
export class MasterSocket {
  readonly path: string;
  private readonly engine: Engine;
  private spare: { connection: Socket; file: string | undefined } | undefined;

  constructor(path: string, engine: Engine) {
    this.path = path;
    this.engine = engine;
  }

  /** Undefined if no proxy is running. */
  async connect(): Promise<Socket | undefined> {
    const { spare } = this;
    this.spare = undefined;
    // The proxy may have gone while a plan was made, and the config must not be blamed. Between two turns lies a poll.
    if (spare) await nextTurn().then(() => nextTurn());
    // A successor of the proxy replaces the socket's file, while the old one may still be there.
    if (spare?.connection.readyState === 'open' && spare.file === this.identity()) return spare.connection.ref();
    spare?.connection.destroy();
    return this.dial();
  }

  /** For a quiet moment: opens the connection that the next change will take. */
  async connectAhead(): Promise<void> {
    if (this.engine !== 'fairlead' || this.spare) return;
    const file = this.identity();
    const connection = await this.dial();
    if (this.spare) connection?.destroy();
    // It reads, so that it learns when the proxy goes away.
    else if (connection) this.spare = { connection: connection.unref().resume(), file };
  }

  private identity(): string | undefined {
    try {
      const { ino, ctimeMs } = statSync(this.path);
      return `${ino} ${ctimeMs}`;
    } catch {
      return undefined;
    }
  }

  private dial(): Promise<Socket | undefined> {
    return new Promise((resolve) => {
      const socket = connect(this.path, () => resolve(socket)).on('error', () => resolve(undefined));
    });
  }

  /** Whether a proxy has left its socket behind. */
  get exists(): boolean {
    return existsSync(this.path);
  }

  /** Undefined if the proxy goes away without a word. */
  async reload(connection: Socket): Promise<Verdict | undefined> {
    const answer = await ask(connection, 'reload');
    const success = /^Success=([01])\s+(?:--\s)?/m.exec(answer);
    if (success) return { accepted: success[1] === '1', messages: answer.slice(success.index + success[0].length) };
    if (this.engine === 'haproxy' && answer.trim() === '') return this.verdictOfOldHaproxy();
    if (answer.trim() === '') return undefined;
    throw new Error(`the proxy gave no verdict on the reload: ${answer.trim()}`);
  }

  /** For Fairlead's own commands. The answer is empty if no proxy is running, or if it is stock HAProxy. */
  async show(command: string): Promise<string> {
    const connection = this.engine === 'fairlead' && (await this.dial());
    return connection ? ask(connection, command, SHOW_TIMEOUT_MS) : '';
  }

  /** Before 2.7, HAProxy hangs up on `reload`. Its count of failed reloads goes back to 0 after a good one. */
  private async verdictOfOldHaproxy(): Promise<Verdict> {
    for (let refusals = 0; refusals < 500; refusals++) {
      const connection = await this.connect();
      const failed = connection && /\smaster\s+\d+ \[failed: (\d+)\]/.exec(await ask(connection, 'show proc'));
      if (failed) return { accepted: failed[1] === '0', messages: '' };
      await pause(10);
    }
    throw new Error('the proxy did not come back after the reload');
  }
}

/** All that is answered until the connection ends, however it ends. */
function ask(connection: Socket, command: string, timeout = ANSWER_TIMEOUT_MS): Promise<string> {
  return new Promise((resolve) => {
    let answer = '';
    if (connection.destroyed) return resolve(answer);
    connection
      .setEncoding('utf8')
      .setTimeout(timeout, () => connection.destroy())
      .on('data', (text: string) => (answer += text))
      .on('close', () => resolve(answer))
      .end(`${command}\n`);
  });
}
