import type { PassedSocket } from '../../io/kernel/socket-passing.ts';

export interface ProcessInfo {
  pid: number;
  startedAt: number;
  /** From 1 for a current worker; 0 for one that is finishing. */
  number: number;
}

export interface ReloadResult {
  ok: boolean;
  /** The diagnostics, ready to print. */
  lines: readonly string[];
}

export type FrontendState = 'open' | 'paused' | 'stopped';

/** What runtime commands can see of the processes, and ask of them. */
export interface ProcessControl {
  readonly startedAt: number;
  /** The megabytes of `-m`, or 0. */
  readonly memoryLimit: number;
  readonly reloads: number;
  /** Since the last one that succeeded. */
  readonly failedReloads: number;
  readonly lastLoad: ReloadResult;
  readonly stopping: boolean;
  workers(): ProcessInfo[];
  shareableSockets(): PassedSocket[];
  reload(): Promise<ReloadResult>;
  /** Runs `work` while no reload does. */
  betweenReloads<T>(work: () => Promise<T>): Promise<T>;
  frontendState(name: string): FrontendState;
  setFrontendState(name: string, state: FrontendState): Promise<void>;
}
