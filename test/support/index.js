/** The proxy test harness. Start with `scenario` or `startProxy`. Certificates are in certificates.js, which is slower to load. */
export { onCleanup, tempDir } from './cleanup.js';
export { basicAuth, command, connect, formatRequest, refuses, request } from './client.js';
export { eachEngine, onBoth } from './engines.js';
export { eventually } from './eventually.js';
export { formatMessage, parseMessage } from './http-message.js';
export { echoOrigin, httpOrigin, tcpOrigin } from './origins.js';
export { freePort } from './ports.js';
export { runProcess, startProcess } from './processes.js';
export { findProgram, lacks } from './programs.js';
export { checkConfig, startProxy } from './proxy.js';
export { normalise, scenario } from './scenario.js';
