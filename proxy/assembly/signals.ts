import { formatDiagnostic } from '../config/diagnostics.ts';
import { exitWith, flushOutput, printLines } from '../io/console.ts';
import { reportFault } from '../io/faults.ts';
import { diagnose, type Master } from './master.ts';

/** As in HAProxy, a master exits with 0 for SIGTERM and 130 for SIGINT, and a plain process dies of the signal. */
async function exitBy(signal: 'SIGINT' | 'SIGTERM', masterWorker: boolean): Promise<void> {
  await flushOutput();
  if (!masterWorker) process.removeAllListeners(signal).kill(process.pid, signal);
  process.exit(signal === 'SIGTERM' ? 0 : 130);
}

export function handleSignals(master: Master, masterWorker: () => boolean): void {
  let ending = false;
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      if (!ending) void master.stopNow().finally(() => exitBy(signal, masterWorker()));
      ending = true;
    });
  }
  process.on('SIGUSR1', () => {
    if (master.stopping) return;
    void master
      .stopGracefully()
      .catch(reportFault)
      .then(() => ending || exitWith(0));
  });
  const complain = (error: unknown): void => printLines([formatDiagnostic(diagnose(error))]);
  process.on('SIGUSR2', () => void master.reload());
  process.on('SIGHUP', () => void master.reload());
  process.on('SIGTTOU', () => void master.setPaused(true).catch(complain));
  process.on('SIGTTIN', () => void master.setPaused(false).catch(complain));
}
