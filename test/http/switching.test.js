import { scenario } from '../support/index.js';

const GET = 'GET / HTTP/1.1\r\nhost: a\r\n\r\n';
const seen = (x) => ({ headers: { x } });
const front = (name, last) => `
  frontend ${name}
    mode tcp
    bind 127.0.0.1:{{port:${name}}}
    tcp-request inspect-delay 20s
    tcp-request content track-sc0 fe_name table web
    tcp-request content set-var(txn.kind) internal.strm.is_htx,iif(http,tcp)
    tcp-request content set-src str(10.0.0.1)
    tcp-request content ${last} if HTTP
    default_backend web`;

scenario('the first request after a switch to HTTP keeps what the content rules did, and does not run them again', {
  config: `
    ${front('explicit', 'switch-mode http')}
    ${front('implicit', 'accept')}
    backend web
      stick-table type string size 10 store conn_cnt,conn_cur
      http-request return hdr x "%[var(txn.kind)] %[sc0_conn_cnt] %[sc0_conn_cur] %[src]"`,
  steps: ['explicit', 'implicit'].map((port) => ({
    port,
    send: GET + GET,
    responses: [seen('tcp 1 1 10.0.0.1'), seen('http 2 1 10.0.0.1')],
  })),
});
