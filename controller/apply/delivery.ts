import type { Socket } from 'node:net';
import type { ConfigFolder, Rendered } from './config-folder.ts';
import type { Firewall } from './firewall.ts';
import type { MasterSocket } from './master-socket.ts';
import type { ProxyChild } from './proxy-child.ts';
import { checkOffline, type Engine, type Verdict } from './proxy-program.ts';
import { alertsIn } from './refusal.ts';

export type Outcome =
  | { result: 'unchanged' | 'reloaded' | 'no-proxy' | 'died' }
  | { result: 'refused'; alerts: string[] };

/** A proxy that has left its socket behind, and is still away after this long, may be dying of its config as it starts. */
const START_PATIENCE_MS = 45_000;

export interface DeliveryOptions {
  folder: ConfigFolder;
  master: MasterSocket;
  engine: Engine;
  localPeer?: string;
  child?: ProxyChild;
  firewall?: Firewall;
  /** A config that any proxy can start on. */
  idle: Rendered;
}

function sameConfig(a: Rendered, b: Rendered | undefined): boolean {
  // File names derive from content, and each is named by the config or by a file that the config names.
  if (a.config === b?.config) return true;
  if (a.config.length !== b?.config.length) return false;
  return a.config.every((piece, index) => piece === b.config[index] || piece.equals(b.config[index]!));
}

/** Gets files to the proxy, and never leaves a config in the folder that the proxy is known to refuse. */
export class Delivery {
  private readonly options: DeliveryOptions;
  private live: Rendered | undefined;
  private checkedOffline: Rendered | undefined;
  /** While this is set, a config reaches the proxy only by a reload, whose outcome can be seen. */
  private cautious = false;
  private starting: Promise<void> | undefined;
  private awaySince: number | undefined;

  constructor(options: DeliveryOptions) {
    this.options = options;
  }

  /** Starts our own proxy, if there is one. The first delivery waits for it, and fails if it does not start. */
  startProxy(): void {
    this.starting = this.options.child?.start(this.options.master);
    this.starting?.catch(() => {});
  }

  /** `mayNotBind`: it has ports that may be taken. No check finds that out, and a proxy would not start on it. */
  async deliver(rendered: Rendered, mayNotBind = false): Promise<Outcome> {
    if (sameConfig(rendered, this.live)) return { result: 'unchanged' };
    await this.starting;
    const { folder, master } = this.options;
    const connection = await master.connect();
    try {
      const outcome = await (connection ? this.reload(rendered, connection) : this.leaveForLater(rendered, mayNotBind));
      if (outcome.result === 'refused' || outcome.result === 'died') folder.rollBack();
      return outcome;
    } catch (error) {
      this.live = undefined;
      folder.rollBack();
      folder.sweep();
      throw error;
    } finally {
      connection?.destroy();
    }
  }

  /** For a quiet moment: does now what the next change would have to wait for. */
  prepareNext(): void {
    this.options.folder.copyAhead();
    void this.options.master.connectAhead();
  }

  private async reload(rendered: Rendered, connection: Socket): Promise<Outcome> {
    const { folder, master, child, engine, localPeer } = this.options;
    this.checkedOffline = this.awaySince = undefined;
    folder.stage(rendered);
    const alerts = (await this.options.firewall?.check(rendered)) ?? [];
    if (alerts.length > 0) return { result: 'refused', alerts };
    folder.commit();
    child?.takeMessages();
    const verdict = await master.reload(connection);
    this.cautious = !verdict;
    if (!verdict) {
      this.live = undefined;
      return { result: 'died' };
    }
    if (verdict.accepted) {
      folder.confirm();
      this.live = rendered;
      return { result: 'reloaded' };
    }
    if (verdict.messages) return this.refusal(verdict);
    const checked = await checkOffline(engine, folder.configPath, localPeer);
    return this.refusal(checked?.accepted === false ? checked : { ...verdict, messages: child?.takeMessages() ?? '' });
  }

  /** With no proxy running, a config that passes a check is put in place for the proxy to start from. */
  private async leaveForLater(rendered: Rendered, mayNotBind: boolean): Promise<Outcome> {
    const { folder, master, engine, localPeer, idle } = this.options;
    this.live = undefined;
    if (performance.now() - (this.awaySince ??= performance.now()) > START_PATIENCE_MS && master.exists) {
      folder.replace(idle);
      this.cautious = true;
      this.awaySince = Infinity;
    }
    if (this.cautious || mayNotBind || sameConfig(rendered, this.checkedOffline)) return { result: 'no-proxy' };
    folder.stage(rendered);
    const verdict = await checkOffline(engine, folder.stagedPath, localPeer);
    if (verdict?.died) return { result: 'died' };
    if (verdict?.accepted === false) return this.refusal(verdict);
    if (verdict) {
      folder.commit();
      folder.confirm();
    }
    this.checkedOffline = rendered;
    return { result: 'no-proxy' };
  }

  private refusal({ messages }: Verdict): Outcome {
    if (this.options.folder.lostFiles()) throw new Error(`files were removed from ${this.options.folder.path}`);
    const alerts = alertsIn(messages);
    return { result: 'refused', alerts: alerts.length > 0 ? alerts : [messages.trim() || "see the proxy's log"] };
  }
}
