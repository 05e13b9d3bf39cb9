import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { onCleanup, tempDir } from './cleanup.js';
import { refuses } from './client.js';
import { eventually } from './eventually.js';
import { freePort } from './ports.js';
import { startProcess } from './processes.js';
import { findProgram } from './programs.js';

export const PHP_FPM = 'php-fpm8.2';
export const [BEGIN, ABORT, END, PARAMS, STDIN, STDOUT, STDERR, , GET_VALUES, VALUES, UNKNOWN] = Array.from(
  { length: 11 },
  (_, index) => index + 1,
);

export function record(type, id, content = '', padding = 0) {
  const bytes = Buffer.from(content, 'latin1');
  const head = Buffer.from([1, type, id >> 8, id & 255, bytes.length >> 8, bytes.length & 255, padding, 0]);
  return Buffer.concat([head, bytes, Buffer.alloc(padding)]);
}

export const endRecord = (id, protocolStatus = 0) =>
  record(END, id, Buffer.from([0, 0, 0, 0, protocolStatus, 0, 0, 0]));

function readPairs(bytes) {
  const pairs = [];
  let at = 0;
  const length = () => (bytes[at] < 128 ? bytes[at++] : bytes.readUInt32BE((at += 4) - 4) - 2 ** 31);
  while (at < bytes.length) pairs.push([length(), length()].map((size) => bytes.toString('latin1', at, (at += size))));
  return pairs;
}

/** One request as the application sees it. `body` grows until `ended`. */
class Call {
  pairs = [];
  body = '';
  ended = false;
  aborted = false;
  head = Buffer.alloc(0);

  constructor(socket, connection, id, keep) {
    Object.assign(this, { socket, connection, id, keep });
  }

  get params() {
    return Object.fromEntries(this.pairs);
  }

  write(text, type = STDOUT) {
    for (let at = 0; at < text.length; at += 60_000)
      this.socket.write(record(type, this.id, text.slice(at, at + 60_000), 3));
  }

  end(text = '') {
    this.write(text);
    this.socket.write(Buffer.concat([record(STDOUT, this.id), endRecord(this.id)]));
    if (!this.keep) this.socket.end();
  }
}

/**
 * A FastCGI application with a codec of its own. `answer(call)` runs when the body has ended, and may return the output.
 * `onHead(call)` runs before the body, and `values` is the answer to FCGI_GET_VALUES.
 */
export async function fastcgiOrigin(answer = () => '\r\nok', { values, onHead, port = 0 } = {}) {
  const app = { calls: [], asked: [], sockets: [] };
  const server = createServer({ noDelay: true }, (socket) => {
    const [connection, calls] = [app.sockets.push(socket), new Map()];
    let input = Buffer.alloc(0);
    const take = (type, id, content) => {
      const call = calls.get(id);
      if (type === GET_VALUES) {
        app.asked.push(readPairs(content).map(([name]) => name));
        const pair = ([name, value]) => String.fromCharCode(name.length, value.length) + name + value;
        socket.write(
          values
            ? record(VALUES, 0, Object.entries(values).map(pair).join(''))
            : record(UNKNOWN, 0, '\x09\0\0\0\0\0\0\0'),
        );
      } else if (type === BEGIN) calls.set(id, new Call(socket, connection, id, content[2] === 1));
      else if (type === ABORT) call.aborted = true;
      else if (type === PARAMS && content.length > 0) call.head = Buffer.concat([call.head, content]);
      else if (type === PARAMS) {
        call.pairs = readPairs(call.head);
        app.calls.push(call);
        onHead?.(call);
      } else if (content.length > 0) call.body += content.toString('latin1');
      else {
        call.ended = true;
        const output = call.aborted ? undefined : answer(call);
        if (typeof output === 'string') call.end(output);
      }
    };
    socket.on('error', () => {});
    socket.on('data', (bytes) => {
      input = Buffer.concat([input, bytes]);
      while (input.length >= 8 && input.length >= 8 + input.readUInt16BE(4) + input[6]) {
        const whole = input;
        input = input.subarray(8 + whole.readUInt16BE(4) + whole[6]);
        take(whole[1], whole.readUInt16BE(2), whole.subarray(8, 8 + whole.readUInt16BE(4)));
      }
    });
  });
  await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve));
  const stop = () => {
    for (const socket of app.sockets) socket.destroy();
    return new Promise((resolve) => server.close(resolve));
  };
  onCleanup(stop);
  return Object.assign(app, { port: server.address().port, address: `127.0.0.1:${server.address().port}`, stop });
}

/** Starts real php-fpm for these scripts, which are in the folder `root`. It answers `/ping` with "pong". */
export async function startPhp(scripts) {
  const [dir, port] = [tempDir(), await freePort()];
  const root = join(dir, 'www');
  for (const [name, text] of Object.entries(scripts)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), text);
  }
  const pool = [`listen = 127.0.0.1:${port}`, 'pm = static', 'pm.max_children = 8', 'ping.path = /ping'];
  writeFileSync(join(dir, 'fpm.conf'), ['[global]', `error_log = ${dir}/fpm.log`, '[www]', ...pool].join('\n'));
  const settings = ['upload_max_filesize=64M', 'post_max_size=64M', `upload_tmp_dir=${dir}`, 'expose_php=0'];
  const flags = ['-n', '-F', '-R', '-y', join(dir, 'fpm.conf'), ...settings.flatMap((setting) => ['-d', setting])];
  const php = startProcess(findProgram(PHP_FPM), flags);
  await eventually(async () => php.child.exitCode !== null || !(await refuses(port)));
  if (php.child.exitCode !== null) throw new Error(`php-fpm did not start:\n${php.output}`);
  return { port, address: `127.0.0.1:${port}`, root, stop: () => php.stop() };
}
