import { hostname } from 'node:os';
import { table } from './table.js';

const head = (...lines) => `${lines.join('\r\n')}\r\n\r\n`;

table(
  'the request',
  {
    setup: 'option http-buffer-request',
    request: `${head(
      'POST /dir/page.html;sid=9?a=1&b=&a=2;c=3&flag&N=12x HTTP/1.1',
      'Host: Example.com:8080',
      'X-List: one, "two, quoted" ,three',
      'X-List: four,,',
      'X-Empty:',
      'X-Ip: 10.0.0.1, junk, [2001:db8::1]:443, 10.0.0.2:80',
      'X-V6: 2001:db8::2',
      'X-Num: 5, -12abc',
      'Cookie: a=1; b = two ;a=3; $Path=/; empty=; flag; q="x;y", c=4',
      'Cookie: n=42',
      'Authorization: Bearer  abc.def',
      'X-Token: bearer xyz',
      'Content-Length: 11',
    )}x=1&y=2&x=3`,
  },
  String.raw`
  method => POST
  url => /dir/page.html;sid=9?a=1&b=&a=2;c=3&flag&N=12x
  path => /dir/page.html;sid=9
  pathq => /dir/page.html;sid=9?a=1&b=&a=2;c=3&flag&N=12x
  query => a=1&b=&a=2;c=3&flag&N=12x
  base => Example.com:8080/dir/page.html;sid=9
  baseq => Example.com:8080/dir/page.html;sid=9?a=1&b=&a=2;c=3&flag&N=12x
  base32 => 494337059
  url32 => 1012911344
  base32+src,hex => 1D76FC237F000001
  url32+src,hex => 3C5FCCF07F000001
  url_ip => (none)
  url_port => (none)
  urlp(a) => 1
  urlp(b) => (empty)
  urlp(c) => 3
  urlp(flag) => (none)
  urlp(n) => (none)
  urlp(n,,i) ~> 12x
  urlp => 1
  url_param(sid,;) => 9?a=1
  urlp_val(N) => 12
  req.ver => 1.1
  req_ver => 1.1
  req.proto_http => 1
  req_proto_http => 1
  http_first_req => 1
  req.hdr(x-list) => (empty)
  req.hdr(X-LIST,1) => one
  req.hdr(x-list,2) => "two, quoted"
  req.hdr(x-list,-3) => four
  req.hdr(x-list,9) => (none)
  req.hdr(x-empty) => (empty)
  req.hdr(absent) => (none)
  req.hdr => (none)
  hdr(host) => Example.com:8080
  req.fhdr(x-list) => four,,
  req.fhdr(x-list,1) => one, "two, quoted" ,three
  req.hdr_cnt(x-list) => 6
  hdr_cnt(x-empty) => 1
  req.hdr_cnt => 21
  req.fhdr_cnt(x-list) => 2
  req.fhdr_cnt => 12
  req.hdr_ip(x-ip) => 10.0.0.2
  req.hdr_ip(x-ip,2) => (none)
  req.hdr_ip(x-ip,3) ~> 2001:db8::1
  hdr_ip(x-v6) => 2001:db8::2
  req.hdr_val(x-num) => -12
  hdr_val(x-num,1) => 5
  req.hdr_val(x-empty) => 0
  req.hdr_names => host,x-list,x-list,x-empty,x-ip,x-v6,x-num,cookie,cookie,authorization,x-token,content-length
  req.hdr_names(+),length => 93
  req.hdrs,crc32 => 1574450857
  req.hdrs_bin,crc32 => 3426452807
  req.cook(a) => 3
  req.cook(b) => two
  req.cook(empty) => (empty)
  req.cook(flag) => (none)
  req.cook(q) => "x;y"
  req.cook(c) => 4
  req.cook => 1
  cook(n) => 42
  cookie(n) => 42
  req.cook_val(n) => 42
  cook_val(b) => 0
  req.cook_cnt(a) => 2
  cook_cnt => 7
  cook_cnt($Path) => 0
  cook_cnt(empty) => 1
  cook_cnt(c) => 1
  req.cook_names(/) ~> a/b/a/empty/q/c/n
  req.body => x=1&y=2&x=3
  req.body_len => 11
  req.body_size => 11
  req.body_param(x) => 1
  req.body_param(z) => (none)
  http_auth_bearer => abc.def
  http_auth_bearer(x-token) => xyz
  http_auth_bearer(host) ~> (none)
  capture.req.ver => HTTP/1.1
  req.payload(0,4) => (none)
  internal.strm.is_htx => 1
  if { hdr(x-list) one } => yes
  if { hdr(x-list,-1) one } => no
  if { req.hdr_ip(x-ip) 10.0.0.1 } => yes
  if { req.hdr_val(x-num) gt 4 } => yes
  if { req.hdr(x-list),upper -m str THREE } => yes
  if { req.cook(a) 1 } => yes
  if { urlp(a) 2 } => yes
  if { req.body_param(x) -m str 3 } => yes
  if { path_beg /dir } { path_end =9 } { path_sub page } { path_dir dir } { path_dom html } { path_len 20 } { path_reg ^/d.r/ } => no
  if { url_beg /dir } { url_end 12x } { url_sub flag } { url_dir dir } { url_dom page } { url_len gt 20 } { url_reg b=& } => yes
  if { base_beg Ex } { base_end 9 } { base_sub 80/d } { base_dir dir } { base_dom com } { base_len 10: } { base_reg :\d+/ } => yes
  if { hdr_beg(host) -i ex } { hdr_end(host) 80 } { hdr_sub(host) .c } { hdr_dom(host) com } { hdr_dir(x-list) one } { hdr_len(x-list) 5 } { hdr_reg(host) ^E } => yes
  if { cook_beg(b) t } { cook_end(b) o } { cook_sub(b) w } { cook_dom(b) two } { cook_dir(b) two } { cook_len(b) 3 } { cook_reg(b) ^t } => yes
  if { urlp_beg(N) 1 } { urlp_end(N) x } { urlp_sub(N) 2 } { urlp_dom(N) 12x } { urlp_dir(N) 12x } { urlp_len(N) 3 } { urlp_reg(N) x$ } => yes
  if METH_POST HTTP HTTP_1.1 HTTP_CONTENT HTTP_URL_SLASH LOCALHOST TRUE REQ_CONTENT WAIT_END => yes
  if METH_GET || METH_HEAD || METH_PUT || METH_DELETE || METH_OPTIONS || METH_TRACE || METH_CONNECT => no
  if HTTP_1.0 || HTTP_2.0 || HTTP_URL_ABS || HTTP_URL_STAR || FALSE || RDP_COOKIE => no
  if { method post } => no
  if { method -i post } => no
`,
);

table(
  'an absolute target',
  { request: head('GET http://10.1.2.3:81/p?q HTTP/1.1', 'host: 10.1.2.3:81') },
  `
  url => http://10.1.2.3:81/p?q
  path => /p
  base => 10.1.2.3:81/p
  url_ip => 10.1.2.3
  url_port => 81
  req.body => (empty)
  if HTTP_URL_ABS => yes
`,
);

table(
  'a target without a path',
  { request: head('OPTIONS * HTTP/1.0') },
  `
  path => (none)
  pathq => (none)
  query => (none)
  base => (none)
  base32 => 2874071335
  if HTTP_URL_STAR HTTP_1.0 METH_OPTIONS => yes
`,
);

table(
  'the response',
  {
    set: 'http-response',
    setup: `
    http-request set-path /rewritten
    http-request set-var(req.gone) int(1)
    http-request set-var(txn.kept) int(2)
    http-request set-timeout server 7s
    http-response set-var(res.own) int(3)
    timeout tunnel 9s
    timeout queue 3s
    timeout tarpit 2s
    acl asked path /rewritten
    acl answered status 201
    log-format %r`,
    request: head('GET /a?b HTTP/1.1', 'host: a', 'x-both: request'),
    response: `${head('HTTP/1.1 201 Created', 'x-both: 1, 10.0.0.9', 'set-cookie: s=1; Path=/; Expires=Thu, 01 Jan 2030 00:00:00 GMT', 'set-cookie: t=7', 'content-length: 4')}body`,
  },
  String.raw`
  status => 201
  server_status ~> 201
  txn.status ~> 201
  res.ver => 1.1
  resp_ver => 1.1
  hdr(x-both) => 10.0.0.9
  res.hdr(x-both,1) => 1
  shdr(x-both) => 10.0.0.9
  res.fhdr(x-both) => 1, 10.0.0.9
  res.hdr_ip(x-both) => 10.0.0.9
  shdr_ip(x-both) => 10.0.0.9
  res.hdr_val(x-both,1) => 1
  shdr_val(x-both,1) => 1
  res.hdr_cnt(x-both) => 2
  shdr_cnt(absent) => 0
  res.fhdr_cnt => 4
  res.hdr_names => x-both,set-cookie,set-cookie,content-length
  res.hdrs,length => 123
  res.hdrs_bin,crc32 => 836475341
  res.cook(s) => 1
  res.cook(Path) => (none)
  scook(t) => 7
  set-cookie(t) ~> 7
  cookie(t) => 7
  res.cook_val(t) => 7
  scook_val(s) => 1
  res.cook_cnt ~> 2
  scook_cnt(t) => 1
  res.cook_names ~> s,t
  res.body => body
  res.body_len => 4
  res.body_size => 4
  capture.req.method => GET
  capture.req.uri => /a?b
  capture.res.ver => HTTP/1.1
  var(req.gone) => (none)
  var(txn.kept) => 2
  var(res.own) => 3
  method => GET
  bc_dst => 127.0.0.1
  bc_src => 127.0.0.1
  bc_http_major => 1
  bc_reused ~> 0
  be_server_timeout => 50000
  cur_server_timeout => 7000
  be_tunnel_timeout => 9000
  cur_tunnel_timeout => 9000
  fmt %[be_connect_timeout] %[cur_connect_timeout] %[be_queue_timeout] %[cur_queue_timeout] %[cur_client_timeout] ~> 20000 20000 3000 3000 50000
  fmt %[fe_tarpit_timeout] %[be_tarpit_timeout] %[cur_tarpit_timeout] %[be_max_retries] %[cur_max_retries] ~> 2000 2000 2000 3 3
  fmt %[txn.conn_retries] %[txn.redispatched] %[txn.sess_term_state] %[bc_be_queue] %[bc_srv_queue] ~> 0 0 -- 0 0
  if { bc_dst_port {{app.port}} } { bc_src_port gt 1023 } => yes
  if { shdr_beg(x-both) 10 } { shdr_end(x-both) 9 } { shdr_sub(x-both) 0.0 } { shdr_dom(x-both) 10 } { shdr_dir(x-both) 1 } { shdr_len(x-both) 1 } { shdr_reg(x-both) ^1$ } => yes
  if { scook_beg(t) 7 } { scook_end(t) 7 } { scook_sub(t) 7 } { scook_dom(t) 7 } { scook_dir(t) 7 } { scook_len(t) 1 } { scook_reg(t) 7 } => yes
  if answered => yes
  if asked => no
  if !asked => yes
  if { hdr_beg(x-both) request } || { hdr(x-both) -m found } => no
`,
);

table(
  'the connection and the process',
  {
    env: { GREETING: 'hello' },
    global: `
    set-var proc.base int(40)
    set-var proc.sum var(proc.base),add(2)
    set-var-fmt proc.text "sum is %[var(proc.sum)]"`,
    setup: `
    tcp-request connection set-var(sess.from) src
    tcp-request connection set-src-port int(7)
    http-request set-src ipv4(203.0.113.1)
    http-request set-dst ipv4(203.0.113.2)
    http-request set-dst-port int(81)
    http-request set-var(txn.n) int(5)
    http-request set-var(txn.dropped) int(5)
    http-request unset-var(txn.dropped)
    http-request set-var(txn.n,ifnotset) int(6)
    http-request set-var(txn.n) req.hdr(absent)`,
  },
  String.raw`
  src => 203.0.113.1
  dst => 203.0.113.2
  dst_port => 81
  fc_src => 127.0.0.1
  fc_dst => 127.0.0.1
  src_is_local => 0
  dst_is_local => 0
  fc_src_is_local => 1
  fc_dst_is_local => 1
  if { fc_dst_port {{port}} } => yes
  fc_src_port => 7
  if { fc_fd gt 2 } ~> yes
  fc_http_major => 1
  so_id => 1
  so_name => door
  fe_name => web
  fe_id => 7
  fe_defbe => (none)
  fe_client_timeout => 50000
  be_name => web
  be_id => 7
  always_true => 1
  always_false => 0
  env(GREETING) => hello
  env(NO_SUCH_THING) => (none)
  if { hostname -m str ${hostname()} } => yes
  fmt %[proc] %[nbproc] %[thread] %[stopping] => 1 1 0 0
  if { date(-10) ${Math.floor(Date.now() / 1000) - 20}:${Math.floor(Date.now() / 1000) + 3600} } { date(0,ms),length 13 } { date(0,us),length 16 } { date_us 0:999999 } => yes
  if { accept_date(ms),length 13 } { request_date,length 10 } { uptime ge 0 } { pid gt 1 } { txn.id32 ge 0 } ~> yes
  if { rand(3) 0:2 } { rand 0:4294967295 } => yes
  if { uuid -m reg ^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$ } => yes
  if { uuid(7) -m reg ^01[0-9a-f]{6}-[0-9a-f]{4}-7[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$ } ~> yes
  var(proc.text) => sum is 42
  var(sess.from),ipmask(8) => 127.0.0.0
  var(txn.n) => 5
  var(txn.dropped,gone) => gone
  int(1),set-var(res.early) => (none)
  int(1),set-var(req.a),add(req.a) => 2
  int(1),unset-var(req.a),add(req.a) => (none)
  fmt %[int(3),set-var(txn.n,ifgt)] %[var(txn.n)] %[int(9),set-var(txn.n,ifgt)] %[var(txn.n)] %[int(9),set-var(txn.n,iflt)] %[var(txn.n)] => 3 3  3 9 9
  fmt %[str(a),set-var(txn.x,ifexists)][%[var(txn.x)]] %[str(b),set-var(txn.x,ifnotexists)][%[var(txn.x)]] %[str(c),set-var(txn.x,ifset,ifnotempty)][%[var(txn.x)]] => [] b[b] c[c]
  fmt %[str(d),set-var(txn.x,ifempty)][%[var(txn.x)]] %[str(),set-var(txn.x,ifempty)][%[var(txn.x)]] %[str(e),set-var(proc.new,ifexists)][%[var(proc.new)]] => [c] [] e[e]
  fmt 100%%  of  %f/%b %{+Q}[str(a)] %{+Q}[var(txn.unset)] %{+M}[var(txn.unset)] %{+Q,+E}[str(a\"]b)] %{+X}ci %HM%HU => 100%  of  web/web "a" "" - "a\"\]b" CB007101 GET/
  fmt %{+Q}o%f %{-Q}f %ST %[int(1)] %ID %CC => "web" web -1 "1" "" ""
  fmt %{+json}o %(method)HM %(port)fp %(n:sint)[var(txn.n)] %(b:bool)[int(1)] %(gone)[var(txn.unset)] %(s)[str(a\"/)] %f ~> {"method": "GET", "port": 81, "n": 9, "b": true, "gone": null, "s": "a\"/"}
  fmt %{+json}[str(a)] %{+cbor}[str(a)] %(:sint){+cbor}[int(-500)] ~> "a" 6161 3901F3
  fmt %{+cbor}o %(a:bool)[int(1)] ~> BF6161F5FF
`,
);

table(
  'fetches and converters of later versions',
  {
    request: 'GET /a?b=c HTTP/1.1\r\nhost: a\r\n\r\n',
    setup: `
    stick-table type string size 1k
    http-request track-sc1 path
    tcp-request session set-var(sess.my_ip) src
    tcp-request content accept
    http-request set-var(txn.my_text) 'str("a\\"b")'
    http-request set-var(txn.my_bytes) bin(00ff)
    http-request set-var(req.my_flag) bool(1)`,
  },
  String.raw`
  query(with_qm) ~> ?b=c
  dump_all_vars(txn,my_,|) ~> txn.my_bytes=x00ff|txn.my_text="a\"b"
  dump_all_vars(,my_f) ~> req.my_flag=true
  dump_all_vars(sess) ~> sess.my_ip=127.0.0.1
  fe_name,fe_exists ~> 1
  str(none),be_exists ~> 0
  sc1_key ~> /a
  sc0_key ~> (none)
  sc2_key ~> (none)
  tgroup ~> 0
  if { last_entity -m reg haproxy.cfg:[0-9]+$ } ~> yes
  path => /a`,
);

table(
  'timeouts that follow `timeout connect`',
  { set: 'http-response' },
  'fmt %[be_queue_timeout] %[cur_queue_timeout] %[be_tarpit_timeout] +> 20000 20000 20000',
);
