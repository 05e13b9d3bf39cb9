import { hostname } from 'node:os';
import { ConfigError } from '../config/diagnostics.ts';
import { describeFileError } from '../config/files.ts';
import { FORCED_LINES, forcedSwitches } from '../config/forced-lines.ts';
import { evaluatePredicate } from '../config/predicates.ts';
import { VERSION } from '../config/version.ts';
import { splitWords } from '../config/words.ts';
import { listenersOf } from '../core/listeners.ts';
import { say } from '../io/console.ts';
import { buildText, versionText } from './banner.ts';
import { ConfigChecker } from './check.ts';
import { type Options, parseOptions, USAGE, UsageError } from './options.ts';
import { printDiagnostics, run } from './run.ts';

/** The variables that HAProxy offers to its config. Workers inherit them. */
function exportVariables(options: Options): void {
  const { env } = process;
  env.HAPROXY_LOCALPEER = options.localPeer ?? hostname();
  const lines = [...options.globalLines, ...(options.localPeer === null ? [] : [['localpeer', options.localPeer]])];
  env[FORCED_LINES] = JSON.stringify(lines);
  env.HAPROXY_CFGFILES = options.files.join(';');
  env.HAPROXY_STARTUP_VERSION = VERSION;
  env.HAPROXY_BRANCH = VERSION.split('.', 2).join('.');
  if (options.masterWorker) env.HAPROXY_MWORKER = '1';
  const sockets = options.masterSockets.map((text) => text.split(',')[0]!.replace(/^\//, 'unix@/'));
  if (sockets.length > 0) env.HAPROXY_MASTER_CLI = sockets.join(';');
}

function evaluate(condition: string): number {
  const lookup = (name: string): string | undefined => process.env[name];
  try {
    return evaluatePredicate(splitWords(condition, lookup).join(' '), lookup, forcedSwitches()) ? 0 : 1;
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    say('alert', `config : Failed to evaluate condition: ${error.message}`);
    return 2;
  }
}

function check(options: Options): number {
  const loaded = new ConfigChecker(options.files, options.zeroWarning).load(null);
  printDiagnostics(loaded, options);
  if (!loaded.change) return 1;
  const { config } = loaded.change;
  const tell = (text: string): unknown =>
    (options.quiet ?? config.global.process.quiet) || process.stdout.write(`${text}\n`);
  if (loaded.diagnostics.some(({ level }) => level === 'warning')) tell('Warnings were found.');
  const listens = listenersOf(config).size + config.global.cli.sockets.length > 0 || config.others.has('peers');
  tell(
    listens
      ? 'Configuration file is valid'
      : 'Configuration file has no error but will not start (no listener) => exit(2).',
  );
  return listens ? 0 : 2;
}

function changeFolder(folder: string): void {
  try {
    process.chdir(folder);
  } catch (error) {
    throw new ConfigError(`cannot change to the folder '${folder}': ${describeFileError(error)}`);
  }
}

/** The `fairlead-proxy` program. When it is to serve, this resolves once it does. */
export async function main(argv: string[]): Promise<void> {
  try {
    const options = parseOptions(argv);
    const startFolder = process.cwd();
    if (options.folder !== null) changeFolder(options.folder);
    exportVariables(options);
    if (options.action === 'run') await run(options, startFolder);
    else if (options.action === 'check') process.exitCode = check(options);
    else if (options.action === 'condition') process.exitCode = evaluate(options.condition);
    else process.stdout.write(options.action === 'version' ? versionText() : buildText());
  } catch (error) {
    if (error instanceof UsageError) process.stderr.write(`fairlead-proxy: ${error.message}\n\n${USAGE}`);
    else if (error instanceof ConfigError) say('alert', error.message);
    else throw error;
    process.exitCode = 1;
  }
}
