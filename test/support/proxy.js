import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { onCleanup } from './cleanup.js';
import { command, request } from './client.js';
import { ConfigFolder } from './config-folder.js';
import { haproxyIsAtLeast } from './engines.js';
import { eventually } from './eventually.js';
import { FAIRLEAD_PROXY, findProgram } from './programs.js';

const WORKER_LINE = /^(\d+)\s+worker\b/gm;

/** A run of either program. `stdout` is a growing list of lines, `stderr` a growing string. */
class Run {
  stdout = [];
  stderr = '';
  /** `{code, signal}` once it has ended. */
  exit = undefined;

  constructor(engine, folder, args, env) {
    const [program, ...first] = engine === 'haproxy' ? [findProgram('haproxy')] : [process.execPath, FAIRLEAD_PROXY];
    this.child = spawn(program, [...first, ...folder.args, ...args], {
      cwd: folder.dir,
      env: { ...process.env, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    this.pid = this.child.pid;
    createInterface({ input: this.child.stdout }).on('line', (line) => this.stdout.push(line));
    this.child.stderr.setEncoding('utf8').on('data', (text) => (this.stderr += text));
    this.exited = new Promise((resolve) => {
      this.child.on('close', (code, signal) => resolve((this.exit = { code, signal })));
    });
    onCleanup(() => this.stop());
  }

  /** Signals the master and waits until its output has ended. SIGUSR1 is the graceful stop. */
  async stop(signal = 'SIGTERM') {
    this.child.kill(signal);
    const last = setTimeout(() => {
      this.child.kill('SIGKILL');
      this.child.stdout.destroy();
      this.child.stderr.destroy();
    }, 15_000);
    await this.exited;
    clearTimeout(last);
    return this.exit;
  }
}

class RunningProxy extends Run {
  constructor(engine, folder, args, env) {
    super(engine, folder, ['-W', '-db', '-S', folder.masterSocket, ...args], env);
    const { dir, ports, statsSocket, masterSocket, configPath } = folder;
    Object.assign(this, { engine, folder, dir, ports, statsSocket, masterSocket, configPath });
  }

  get port() {
    return this.ports.default;
  }

  /** `request()` to `{{port}}`. */
  request(options) {
    return request(this.port, options);
  }

  /** A runtime command on the stats socket. */
  command(text) {
    return command(this.statsSocket, text);
  }

  /** A command on the master socket. */
  master(text) {
    return command(this.masterSocket, text);
  }

  /** The process ids of the current workers. */
  async workers() {
    const [current] = (await this.master('show proc')).split('# old workers');
    return [...current.matchAll(WORKER_LINE)].map((match) => Number(match[1]));
  }

  /** Waits for a line on stdout that holds this text or matches this pattern, and gives it. */
  logLine(pattern) {
    return eventually(() => {
      const line = this.stdout.find((text) =>
        pattern instanceof RegExp ? pattern.test(text) : text.includes(pattern),
      );
      if (line === undefined) throw new Error(`no line matches ${pattern} in:\n${this.stdout.join('\n')}`);
      return line;
    });
  }

  /** Writes the config and files, where given, and reloads. Gives `{ok, output}` once the outcome is in force. */
  async reload(config, files) {
    await this.folder.writeFiles(files);
    if (config !== undefined) await this.folder.writeConfig(config);
    const before = { workers: this.engine === 'haproxy' ? await this.workers() : [], stderr: this.stderr.length };
    const output = await this.master('reload');
    if (this.engine !== 'haproxy' || output.includes('Success=')) return { ok: output.includes('Success=1'), output };
    // HAProxy 2.6 hangs up without an answer, and its old worker accepts for a moment longer.
    const news = () => this.stderr.slice(before.stderr);
    const ok = (await eventually(() => /Loading (success|failure)/.exec(news()) ?? false))[1] === 'success';
    await eventually(async () => (await this.workers()).length > 0);
    if (ok && !this.folder.bare) {
      await eventually(
        async () => !before.workers.includes(Number(/^Pid: (\d+)/m.exec(await this.command('show info'))[1])),
      );
    }
    return { ok, output: news() };
  }
}

/**
 * Starts a proxy in the foreground and waits until it serves, without touching its frontends. ConfigFolder explains the
 * placeholders and what is added to the config.
 * @param {object} options
 * @param {'fairlead' | 'haproxy'} [options.engine]
 * @param {string} options.config
 * @param {Record<string, string | Uint8Array>} [options.files] written beside the config
 * @param {Record<string, {address: string}>} [options.origins]
 * @param {string[]} [options.args] and `env`, `ports`, `dir`, `bare`
 * @example
 * const app = await httpOrigin();
 * const proxy = await startProxy({ engine, origins: { app }, config: `
 *   listen web
 *     bind 127.0.0.1:{{port}}
 *     server app {{app}}` });
 * expect((await proxy.request('/')).body).toBe('ok');
 */
export async function startProxy({ engine = 'fairlead', config, files, args = [], env, ...rest }) {
  const folder = new ConfigFolder(rest);
  await folder.writeFiles(files);
  await folder.writeConfig(config);
  const proxy = new RunningProxy(engine, folder, args, env);
  // A later HAProxy lists its worker before that has bound anything.
  const loads = engine === 'haproxy' && haproxyIsAtLeast('3.1');
  const ready = async () =>
    proxy.exit !== undefined || (loads ? proxy.stderr.includes('Loading success') : (await proxy.workers()).length > 0);
  const failure = await eventually(ready, { timeout: 45_000 }).then(
    () => proxy.exit && `exit code ${proxy.exit.code}`,
    (error) => error.message,
  );
  if (failure) throw new Error(`${engine} did not start (${failure}):\n${proxy.stderr}`);
  return proxy;
}

/** Runs `-c`. Gives `{ok, code, stdout, stderr, output}`; `options` are those of `startProxy`. */
export async function checkConfig(engine, config, { files, args = [], env, ...rest } = {}) {
  const folder = new ConfigFolder(rest);
  await folder.writeFiles(files);
  await folder.writeConfig(config);
  const run = new Run(engine, folder, ['-c', ...args], env);
  const { code } = await run.exited;
  const stdout = run.stdout.join('\n');
  return { ok: code === 0, code, stdout, stderr: run.stderr, output: run.stderr + stdout };
}
