import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { onCleanup } from './cleanup.js';

/** Gives `child`, `output` (both streams so far), `exited` and `stop(signal)`. Without `keep`, it ends with the test. */
export function startProcess(program, args, { keep = false, ...options } = {}) {
  const child = spawn(program, args, { stdio: ['ignore', 'pipe', 'pipe'], detached: true, ...options });
  const exited = once(child, 'exit').then(([code, signal]) => code ?? signal);
  const started = { child, exited, output: '', stop: (signal = 'SIGTERM') => (child.kill(signal), exited) };
  for (const stream of [child.stdout, child.stderr]) {
    stream?.setEncoding('utf8').on('data', (text) => (started.output = started.output.slice(-1_000_000) + text));
  }
  started.killGroup = () => {
    try {
      process.kill(-Number(child.pid), 'SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
    return exited;
  };
  if (!keep) onCleanup(started.killGroup);
  return started;
}

/** Runs a program to its end. Gives `status`, `stdout` and `stderr`. */
export function runProcess(program, args, { input = '', ...options } = {}) {
  return new Promise((resolve) => {
    const done = (error, stdout, stderr) =>
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr });
    execFile(program, args, { maxBuffer: 2 ** 26, ...options }, done)
      .stdin.on('error', () => {})
      .end(input);
  });
}
