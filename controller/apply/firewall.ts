import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import type { Logger } from 'pino';
import { adminSocketOf, INSPECTION_DEADLINE } from '../model/firewall.ts';
import { Backoff } from '../source/backoff.ts';
import type { Rendered } from './config-folder.ts';

const RULE_FILE = /^files\/(\w+\.conf)$/;
const METRICS_PATIENCE_MS = 2000;

/** The agent of `fairlead run`. It is started when it is first wanted, and again if it dies. */
export class FirewallChild {
  private readonly backoff = new Backoff(200, 30_000);
  private child: ChildProcess | undefined;
  private firstStart: Promise<unknown> | undefined;
  private stopped = false;

  constructor(
    private readonly args: string[],
    private readonly log: Logger,
  ) {}

  /** Settles once it is ready, or has failed. */
  async start(): Promise<void> {
    await (this.firstStart ??= this.spawn());
  }

  async stop(): Promise<void> {
    this.stopped = true;
    if (this.child?.kill()) await once(this.child, 'exit');
  }

  private spawn(): Promise<unknown> {
    // This module runs from dist/. In a process group of its own, the agent serves on while the proxy is drained.
    const program = fileURLToPath(new URL('../bin/fairlead.js', import.meta.url));
    const child = fork(program, ['waf', ...this.args], { execArgv: [], detached: true });
    this.child = child;
    return new Promise((resolve) => {
      child.on('error', resolve).once('message', () => resolve(this.backoff.reset()));
      child.once('close', (code, signal) => {
        this.child = undefined;
        resolve(undefined);
        if (this.stopped) return;
        this.log.error(
          `the firewall ended (${signal ?? `status ${code}`}); routes that it guards are closed until it is back`,
        );
        setTimeout(() => this.stopped || void this.spawn(), this.backoff.next());
      });
    });
  }
}

/** The controller's dealings with the firewall's agent. */
export class Firewall {
  private accepted = new Set<string>();
  private lastFiles: Rendered['files'] | undefined;

  constructor(
    private readonly socket: string,
    readonly child?: FirewallChild,
  ) {}

  /**
   * Has the agent load the new files of rules, which are staged, and returns an alert for each that it refuses. An agent
   * that is away holds nothing up: its routes are closed meanwhile.
   */
  async check({ files }: Rendered): Promise<string[]> {
    if (files === this.lastFiles) return [];
    const paths = [...files.keys()].filter((path) => RULE_FILE.test(path));
    if (paths.length > 0) await this.child?.start();
    const accepted = new Set(paths.filter((path) => this.accepted.has(path)));
    const alerts: string[] = [];
    for (const path of paths) {
      if (accepted.has(path)) continue;
      const answer = await this.ask(path.replace(RULE_FILE, '/check/$1'), 2 * INSPECTION_DEADLINE);
      // An agent that hangs must not hold up every later change as well.
      if (answer === 'silent') for (const each of paths) accepted.add(each);
      if (typeof answer === 'string') break;
      if (answer.status === 200) accepted.add(path);
      if (answer.status === 422) alerts.push(`[${path}] the firewall cannot load its rules: ${answer.body.trim()}`);
    }
    this.accepted = accepted;
    this.lastFiles = accepted.size === paths.length ? files : undefined;
    return alerts;
  }

  async metrics(): Promise<string> {
    const answer = await this.ask('/metrics', METRICS_PATIENCE_MS);
    return typeof answer === 'string' ? '' : answer.body;
  }

  private ask(path: string, patience: number): Promise<{ status?: number; body: string } | 'away' | 'silent'> {
    const options = {
      socketPath: adminSocketOf(this.socket),
      path,
      agent: false,
      signal: AbortSignal.timeout(patience),
    };
    return new Promise((resolve) => {
      const fail = () => resolve(options.signal.aborted ? 'silent' : 'away');
      get(
        options,
        (response) => void text(response).then((body) => resolve({ status: response.statusCode, body }), fail),
      ).on('error', fail);
    });
  }
}
