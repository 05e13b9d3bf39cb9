import { writeFileSync } from 'node:fs';
import { setFlagsFromString } from 'node:v8';
import { ConfigError, formatDiagnostic } from '../config/diagnostics.ts';
import { describeFileError } from '../config/files.ts';
import type { Loaded } from '../config/loader.ts';
import { type CliSocket, parseMasterSocket } from '../features/cli/sockets.ts';
import { unixDatagramOutput } from '../features/logs/outputs/unix-datagram.ts';
import { driverDescription } from '../io/chosen-driver.ts';
import { isCrateBroken } from '../io/crate.ts';
import { exitWith, formatMessage, ignoreOutputErrors, printLines, say } from '../io/console.ts';
import { reportFault } from '../io/faults.ts';
import { describeSystemCalls, hasSystemCalls } from '../io/kernel/libc.ts';
import { keepSystemFiles } from '../io/system-files.ts';
import { language } from '../language.ts';
import { ConfigChecker } from './check.ts';
import { inheritedDescriptors, isDaemon, reportToStarter, startDaemon } from './daemon.ts';
import { askForSockets } from './handed-sockets.ts';
import { diagnose, Master } from './master.ts';
import { findMemoryLimit, heapSizes } from './memory-limit.ts';
import { watchMemory } from './memory-watch.ts';
import type { Options } from './options.ts';
import { handleSignals } from './signals.ts';
import { takeOver } from './takeover.ts';
import { WorkerPool } from './worker-pool.ts';

/** Prints what a load had to say, and whether it was refused. */
export function printDiagnostics({ change, diagnostics }: Loaded, options: Options): void {
  const quiet = options.quiet ?? change?.config.global.process.quiet;
  printLines(diagnostics.filter(({ level }) => !quiet || level === 'alert').map(formatDiagnostic));
  if (!change) printLines([formatMessage('alert', 'config : Fatal errors found in configuration.')]);
}

function writePidFile(path: string): void {
  try {
    writeFileSync(path, `${process.pid}\n`);
  } catch (error) {
    throw new ConfigError(`cannot write the pid file '${path}': ${describeFileError(error)}`);
  }
}

/** systemd looks up who sent the message, so a helper that sends it must stay for a while. */
function notifyReady(): void {
  const path = process.env.NOTIFY_SOCKET?.replace(/^@/, '\0');
  if (!path) return;
  const output = unixDatagramOutput(path, () => say('warning', `cannot report readiness to '${path}'`));
  output.write(Buffer.from('READY=1\n'), 1);
  setTimeout(() => void output.close(), 10_000);
}

/** Starts the proxy. Resolves once it serves; a failure ends the process. */
export async function run(options: Options, startFolder: string): Promise<void> {
  ignoreOutputErrors();
  // By default the heap may grow to four times what is live, and one large scrape of the metrics takes it there.
  // Compiling large functions into their callers would take more time than it saves in the work of a master.
  setFlagsFromString('--heap-growing-percent=50 --max-inlined-bytecode-size-cumulative=200');
  const descriptors = inheritedDescriptors();
  const masterSockets: CliSocket[] = options.masterSockets.map((text) => parseMasterSocket(text, language));
  const checker = new ConfigChecker(options.files, options.zeroWarning);
  const memory = findMemoryLimit();
  const pool = new WorkerPool((workers) => heapSizes(memory, options.memoryLimit, workers));
  const master = new Master(checker, pool, masterSockets, options.memoryLimit);
  let { masterWorker } = options;
  handleSignals(master, () => masterWorker);
  // A worker boots while the config is compiled here, unless the size of its heap depends on how many there will be.
  if (options.memoryLimit === 0 && !memory) pool.spare();

  const loaded = checker.load(null);
  const { change } = loaded;
  printDiagnostics(loaded, options);
  const settings = change?.config.global.process;
  const detach = !isDaemon && !options.foreground && (options.daemon || settings?.daemon);
  if (!change || !settings || detach) {
    await pool.terminateAll();
    return exitWith(change ? await startDaemon(startFolder, descriptors) : 1);
  }

  if (!(options.quiet ?? settings.quiet)) {
    const isVerbose = options.quiet === false;
    if (isVerbose || !hasSystemCalls()) say('notice', `system calls: ${describeSystemCalls()}`);
    if (isVerbose || isCrateBroken()) say('notice', `sockets: ${driverDescription}`);
  }
  masterWorker ||= settings.masterWorker;
  pool.size = settings.workers;
  if (memory) watchMemory(memory, pool);
  process.on('uncaughtException', reportFault);
  try {
    const pidFile = options.pidFile ?? settings.pidFile;
    if (options.oldSocket !== null) master.adoptSockets(await askForSockets(options.oldSocket));
    await takeOver(
      options,
      () => master.shareableSockets(),
      () => master.start(change, loaded, () => pidFile !== null && writePidFile(pidFile)),
    );
    notifyReady();
    if (!masterWorker && masterSockets.length === 0) {
      if (settings.root !== null) keepSystemFiles(() => memory?.used([process.pid, ...pool.all.map(({ pid }) => pid)]));
      await master.giveUpRights();
    }
  } catch (error) {
    if (master.stopping) return;
    const lines = [formatDiagnostic(diagnose(error))];
    printLines(lines);
    await master.stopNow();
    if (isDaemon) await reportToStarter({ ok: false, lines });
    return exitWith(1);
  }
  if (isDaemon) await reportToStarter({ ok: true, lines: [] });
}
