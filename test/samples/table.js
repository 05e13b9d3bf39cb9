import { describe, expect, test } from 'vitest';
import { haproxyIsAtLeast } from '../support/engines.js';
import { connect, eachEngine, httpOrigin, startProxy } from '../support/index.js';

const show = (hex) =>
  Buffer.from(hex, 'hex')
    .toString('latin1')
    .replace(/[^!-~]/g, (char, at, all) =>
      char === ' ' && at > 0 && at < all.length - 1 ? char : `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`,
    ) || '(empty)';

function rulesFor({ source }, index, set) {
  const name = `txn.case${index}`;
  if (source.startsWith('if ')) return `${set} set-var(${name}) str(no)\n${set} set-var(${name}) str(yes) ${source}`;
  if (source.startsWith('fmt ')) return `${set} set-var-fmt(${name}) '${source.slice(4)}'`;
  return `${set} set-var(${name}) '${source}'`;
}

/**
 * Evaluates many expressions for one exchange, on both engines. A line is `expression => value`, `fmt format => text`
 * or `if condition => yes|no`. With `~>` only our proxy runs it, and with `+>` also HAProxy from 3.4 on.
 * @param {object} options `request` and `response` (raw), `set` (the rule set), `setup` (lines before), `global`, `files`, `env`
 */
export function table(title, options, text) {
  const {
    request = 'GET / HTTP/1.1\r\nhost: a\r\n\r\n',
    set = 'http-request',
    setup = '',
    global = '',
    response,
    files,
    env,
  } = options;
  const all = text
    .trim()
    .split(/\n+/)
    .map((line) => /^\s*(?<source>.*?) +(?<arrow>[=~+]>) (?<value>.*)$/.exec(line).groups);
  describe(title, () =>
    eachEngine((engine) => {
      const cases = all.filter(
        ({ arrow }) => engine !== 'haproxy' || arrow === '=>' || (arrow === '+>' && haproxyIsAtLeast('3.4')),
      );
      if (cases.length === 0) return test.skip('HAProxy has none of these');
      test(`${cases.length} cases`, async () => {
        const config = `
          global
            tune.bufsize 65536
            ${global}
          listen web
            id 7
            bind 127.0.0.1:{{port}} name door
            ${setup}
            ${cases.map((each, index) => rulesFor(each, index, set)).join('\n')}
            http-response return status 200 content-type text/plain lf-string "${cases.map((_, index) => `%[var(txn.case${index},'(none)'),concat(),hex]`).join(',')}"
            server app {{app}}`;
        const proxy = await startProxy({ engine, config, files, env, origins: { app: await httpOrigin(response) } });
        const client = await connect(proxy.port);
        const values = (await client.send(request).response()).body.split(',').map(show);
        const lines = (valueOf) => cases.map((each, index) => `${each.source} => ${valueOf(each, index)}`);
        expect(lines((_, index) => values[index])).toEqual(lines(({ value }) => value));
      });
    }),
  );
}
