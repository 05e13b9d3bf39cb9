export interface Options {
  action: 'run' | 'check' | 'condition' | 'version' | 'build-info';
  files: string[];
  condition: string;
  folder: string | null;
  daemon: boolean;
  /** `-d`, `-db` or `-Ws`, which overrule `-D` and `daemon`. */
  foreground: boolean;
  masterWorker: boolean;
  masterSockets: string[];
  pidFile: string | null;
  localPeer: string | null;
  /** What flags such as `-n` add to the `global` section. */
  globalLines: string[][];
  /** Null leaves it to the `quiet` keyword. */
  quiet: boolean | null;
  zeroWarning: boolean;
  /** `-m`, in megabytes. */
  memoryLimit: number;
  /** The processes to take over from, and what ends them. */
  oldPids: number[];
  oldSignal: 'SIGUSR1' | 'SIGTERM';
  /** `-x`: the stats socket of one of them. */
  oldSocket: string | null;
}

export class UsageError extends Error {}

export const USAGE = `Usage: fairlead-proxy -f <file|folder>... [options] [-- <file|folder>...]
  -f <path>       load a config file, or the *.cfg files of a folder
  -C <folder>     change to this folder first
  -c              check the config and exit
  -cc <condition> evaluate an .if condition: exit 0 if true, 1 if false, 2 if invalid
  -v, -vv         print the version, or the version and features
  -D              go into the background once serving
  -d, -db         stay in the foreground, whatever the config says
  -W, -Ws         master-worker exit codes; -Ws also tells systemd when it is ready
  -S <address>[,<option>...]  open a master socket
  -p <file>       write the master's process id to this file
  -L <name>       set the local peer name
  -m <megabytes>  limit the heap of the workers together
  -n <number>     set the global maxconn
  -dV             do not verify servers' certificates
  -dr             start servers whose names do not resolve without an address
  -dR, -dS        do not use SO_REUSEPORT; do not use splice
  -4              take only IPv4 addresses from name servers
  -q, -V          print fewer or more messages
  -dW             refuse a config that has warnings
  -sf, -st <pid>...  take over from these processes: stop them gracefully, or at once
  -x <socket>     get their listening sockets through this stats socket
`;

/** Switches of HAProxy's for pollers, memory debugging and the like, which have nothing to act on here. */
const WITHOUT_EFFECT = /^-d([DGTcekpvI]|M.*)$/;

/** The flags that stand for a line of the `global` section. */
const GLOBAL_LINES: Readonly<Record<string, string>> = {
  '-4': 'dns-accept-family ipv4',
  '-dF': 'tune.disable-fast-forward',
  '-dR': 'noreuseport',
  '-dr': 'x-ignore-unresolved',
  '-dS': 'nosplice',
  '-dV': 'ssl-server-verify none',
  '-dZ': 'tune.disable-zero-copy-forwarding',
};

export function parseOptions(argv: readonly string[]): Options {
  const options: Options = {
    action: 'run',
    files: [],
    condition: '',
    folder: null,
    daemon: false,
    foreground: false,
    masterWorker: false,
    masterSockets: [],
    pidFile: null,
    localPeer: null,
    globalLines: [],
    quiet: null,
    zeroWarning: false,
    memoryLimit: 0,
    oldPids: [],
    oldSignal: 'SIGUSR1',
    oldSocket: null,
  };
  const words = [...argv];
  for (let flag = words.shift(); flag !== undefined; flag = words.shift()) applyFlag(options, flag, words);
  if (options.files.length === 0 && (options.action === 'run' || options.action === 'check')) {
    throw new UsageError('no config file: name one with -f');
  }
  return options;
}

function applyFlag(options: Options, flag: string, rest: string[]): void {
  const value = (): string => {
    const word = rest.shift();
    if (word === undefined) throw new UsageError(`${flag} needs a value`);
    return word;
  };
  const number = (): number => {
    const word = value();
    if (!/^[1-9]\d*$/.test(word)) throw new UsageError(`${flag} expects a positive number, not '${word}'`);
    return Number(word);
  };
  const takeOver = (signal: Options['oldSignal']): void => {
    options.oldSignal = signal;
    while (rest.length > 0 && !rest[0]!.startsWith('-')) options.oldPids.push(number());
  };
  const flags: Record<string, () => unknown> = {
    '--': () => options.files.push(...rest.splice(0)),
    '-f': () => options.files.push(value()),
    '-C': () => (options.folder = value()),
    '-c': () => (options.action = 'check'),
    '-cc': () => Object.assign(options, { action: 'condition', condition: value() }),
    '-v': () => (options.action = 'version'),
    '-vv': () => (options.action = 'build-info'),
    '-D': () => (options.daemon = true),
    '-d': () => (options.foreground = true),
    '-db': () => (options.foreground = true),
    '-W': () => (options.masterWorker = true),
    '-Ws': () => (options.masterWorker = options.foreground = true),
    '-S': () => options.masterSockets.push(value()),
    '-p': () => (options.pidFile = value()),
    '-L': () => (options.localPeer = value()),
    '-m': () => (options.memoryLimit = number()),
    '-n': () => options.globalLines.push(['maxconn', String(number())]),
    '-q': () => (options.quiet = true),
    '-V': () => (options.quiet = false),
    '-dW': () => (options.zeroWarning = true),
    '-sf': () => takeOver('SIGUSR1'),
    '-st': () => takeOver('SIGTERM'),
    '-x': () => {
      const path = value();
      options.oldSocket = path === '/dev/null' ? null : path;
    },
  };
  if (Object.hasOwn(flags, flag)) flags[flag]!();
  else if (Object.hasOwn(GLOBAL_LINES, flag)) options.globalLines.push(GLOBAL_LINES[flag]!.split(' '));
  else if (!WITHOUT_EFFECT.test(flag)) throw new UsageError(`unknown or unsupported option '${flag}'`);
}
