import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { eventually, formatRequest, onCleanup } from '../support/index.js';
import { FAIRLEAD_PROXY } from '../support/programs.js';

/** A frontend that answers with this text. */
export const saying = (text, bind = '127.0.0.1:{{port}}', name = 'web') => `
  frontend ${name}
    bind ${bind}
    http-request return status 200 content-type text/plain string "${text}"`;

/** Starts the program with exactly these arguments. `done` gives `{code, signal, stdout, stderr}`. */
export function launch(args, options = {}) {
  const child = spawn(process.execPath, [FAIRLEAD_PROXY, ...args], { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  const output = { stdout: '', stderr: '' };
  for (const name of options.unread ? [] : Object.keys(output))
    child[name]?.on('data', (text) => (output[name] += text));
  const ended = options.unread ? 'exit' : 'close';
  const done = new Promise((resolve) => child.on(ended, (code, signal) => resolve({ code, signal, ...output })));
  onCleanup(() => void child.kill('SIGKILL'));
  return Object.assign(child, { done });
}

/** A process that nobody has reaped yet counts as ended. */
export function isRunning(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch {
    return false;
  }
}

export const ends = (pid) => eventually(() => !isRunning(pid));

export function ask(wire, path = '/') {
  return wire.send(formatRequest({ path })).response();
}

/** Runs `work` again and again in several loops. `stop()` gives the number of runs, or throws the first failure. */
export function keepBusy(...works) {
  const load = { runs: 0, running: true };
  const loops = Promise.allSettled(
    works.map(async (work) => {
      while (load.running) await work(load.runs++);
    }),
  );
  onCleanup(() => void (load.running = false));
  load.stop = async () => {
    load.running = false;
    for (const { status, reason } of await loops) if (status === 'rejected') throw reason;
    return load.runs;
  };
  return load;
}
