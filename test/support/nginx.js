import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from './cleanup.js';
import { refuses, request } from './client.js';
import { eventually } from './eventually.js';
import { freePort } from './ports.js';
import { startProcess } from './processes.js';
import { findProgram } from './programs.js';

const TEMPORARY = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`);

/**
 * Starts real nginx with these directives in its one `server`, and `http` around it. Gives `port`, `request()` and `stop()`.
 * @example const nginx = await startNginx(`location / { proxy_pass http://${app.address}; }`);
 */
export async function startNginx(server, { http = '', main = '' } = {}) {
  const [dir, port] = [tempDir(), await freePort()];
  writeFileSync(
    join(dir, 'nginx.conf'),
    `${main}
    daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
    http { access_log off; ${TEMPORARY.join(' ')} ${http} server { listen 127.0.0.1:${port}; ${server} } }`,
  );
  const nginx = startProcess(findProgram('nginx'), ['-p', dir, '-c', 'nginx.conf', '-e', 'stderr']);
  await eventually(async () => nginx.child.exitCode !== null || !(await refuses(port)));
  if (nginx.child.exitCode !== null) throw new Error(`nginx did not start:\n${nginx.output}`);
  return { port, request: (options) => request(port, options), stop: () => nginx.stop() };
}
