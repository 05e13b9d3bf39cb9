import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { clock } from '../../../io/clock.ts';
import { say } from '../../../io/console.ts';
import { type Dropped, type Output, writeOrDrop } from './output.ts';

// Node has no Unix datagram sockets. Each of these sends every line of its input, unchanged, to the path that it is
// given in hex, and prints one byte for each that it could not send. An alarm keeps a stuck reader from holding it.
const RELAYS: readonly (readonly [program: string, flag: string, script: string])[] = [
  [
    'perl',
    '-e',
    `use Socket; $| = 1; $SIG{INT} = $SIG{TERM} = 'IGNORE'; $SIG{ALRM} = sub {};
     socket(my $socket, PF_UNIX, SOCK_DGRAM, 0) or die; my $to = pack_sockaddr_un(pack('H*', shift));
     while (my $line = <STDIN>) { alarm 1; send($socket, $line, 0, $to) or print '.'; alarm 0 }`,
  ],
  [
    'python3',
    '-c',
    [
      'import os, signal, socket, sys',
      'for each in signal.SIGINT, signal.SIGTERM: signal.signal(each, signal.SIG_IGN)',
      'out = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM); out.settimeout(1)',
      'for line in sys.stdin.buffer:',
      '  try: out.sendto(line, bytes.fromhex(sys.argv[1]))',
      "  except OSError: os.write(1, b'.')",
    ].join('\n'),
  ],
];
const RESTART_DELAY = 1000;

function findRelay(): string[] | undefined {
  const folders = [...(process.env.PATH?.split(delimiter) ?? ['/usr/bin'])];
  for (const [program, flag, script] of RELAYS) {
    const path = folders.map((folder) => join(folder, program)).find((each) => existsSync(each));
    if (path) return [path, flag, script];
  }
  return undefined;
}

/** `/dev/log` and its like where there are no system calls, through a small helper process. */
export class DatagramRelay implements Output {
  private readonly command: string[] | undefined;
  private readonly dropped: Dropped;
  private child: ChildProcessByStdio<Writable, Readable, null> | null = null;
  private startedAt = -Infinity;

  constructor(path: string, dropped: Dropped) {
    this.dropped = dropped;
    this.command = findRelay()?.concat(Buffer.from(path).toString('hex'));
    if (this.command) return;
    say(
      'warning',
      `logs for '${path}' are dropped: a Unix datagram socket needs the package koffi, or perl or python3 on the PATH; or log to stdout, UDP or a stream socket`,
    );
  }

  write(bytes: Buffer, lines: number): void {
    if (!this.child && this.command && clock.now - this.startedAt >= RESTART_DELAY) this.start(this.command);
    if (this.child) writeOrDrop(this.child.stdin, bytes, lines, this.dropped);
    else this.dropped(lines);
  }

  close(): Promise<void> {
    const { child } = this;
    child?.stdin.end();
    return new Promise((resolve) => (child ? child.once('close', () => resolve()) : resolve()));
  }

  private start([program, ...args]: string[]): void {
    this.startedAt = clock.now;
    const child = (this.child = spawn(program!, args, { stdio: ['pipe', 'pipe', 'ignore'] }));
    const forget = (): void => void (this.child = null);
    child.on('error', forget).on('close', forget);
    child.stdin.on('error', () => {});
    child.stdout.on('data', (marks: Buffer) => this.dropped(marks.length));
  }
}
