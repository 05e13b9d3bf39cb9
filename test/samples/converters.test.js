import { table } from './table.js';

const variables = (values) =>
  Object.entries(values)
    .map(([name, value]) => `http-request set-var(txn.${name}) '${value}'`)
    .join('\n');

table(
  'arithmetic keeps to 64 bits',
  { setup: variables({ two: 'int(2)', text: 'str(7x)' }) },
  String.raw`
  int(5),add(txn.two) => 7
  int(5),add(txn.text) => 12
  int(5),add(txn.unset) => (none)
  int(9007199254740991),add(2) => 9007199254740993
  int(9223372036854775807),add(1) => 9223372036854775807
  int(-9223372036854775807),sub(5) => -9223372036854775808
  int(9007199254740993),sub(9007199254740992),bool => 1
  int(4294967296),mul(4294967296) => 9223372036854775807
  int(-4294967296),mul(4294967296) => -9223372036854775808
  int(-3),mul(0) => 0
  int(-7),div(2) => -3
  int(7),div(0) => 9223372036854775807
  int(-7),mod(3) => -1
  int(7),mod(0) => 0
  int(-1),and(4294967296) => 4294967296
  int(12),and(10),or(1),xor(3) => 10
  int(9223372036854775807),xor(-1) => -9223372036854775808
  int(5),neg => -5
  int(0),neg => 0
  int(5),cpl => -6
  int(0),not => 1
  int(-3),odd => 1
  int(9007199254740993),even => 0
  int(2),iif(on,off) => on
  str(0),iif(on,off) => off
  str(abc),add(1) => 1
  str(),add(1) => (none)
  str(-12abc),add(0) => -12
  str(+12),add(0) => 12
  str( 12),add(0) => 0
  str(99999999999999999999999),add(0) => 9223372036854775807
  ipv4(1.2.3.4),add(0) => 16909060
  bool(true),add(1) => 2
  int(16909060),ipmask(32) => 1.2.3.4
  int(258),hex => 0000000000000102
  ipv6(::1),hex => 00000000000000000000000000000001
  bin(410042),lower => a
  bin(410042),length => 1
  meth(PATCH),lower => patch
`,
);

table(
  'text',
  { setup: variables({ a: 'str(abc)', n: 'int(4)', empty: 'str()' }) },
  String.raw`
  bin(41C389),lower => a\xc3\x89
  bin(61C3A9FF),upper => A\xc3\xa9\xff
  str(a\r\nb),cut_crlf => a
  str(//a/b//),ltrim(/) => a/b//
  str(a.b.;),rtrim(.;) => a.b
  str(a..),rtrim(.),length => 1
  str(x),concat(<,txn.a,>) => x<abc>
  str(x),concat(,txn.unset,!) => x!
  str(x),concat(",",txn.n,")") => x,4)
  str(),add_item(;,txn.a) => abc
  str(x),add_item(;,txn.a,!) => x;abc!
  str(x),add_item(;,txn.empty) => x
  str(x),add_item(;,,!) => x;!
  str(abc),strcmp(txn.a) => 0
  str(abz),strcmp(txn.a) => 23
  str(a),strcmp(txn.a) => -1
  str(abcde),strcmp(txn.a) => 1
  str(a),strcmp(txn.unset) => (none)
  str(abc),reverse ~> cba
  str(www.a.test.),reverse_dom ~> test.a.www
  str(a..test),reverse_dom ~> (none)
  bin(6109),has_ctl ~> 0
  bin(6109),has_ctl(any) ~> 1
  bin(7f),has_ctl ~> 1
  bin(7f01),has_ctl(http) ~> 0
  bin(0a),has_ctl(0x400) ~> 1
  ipv6(::1),rfc7239_nn ~> [::1]
  str(gate),rfc7239_nn ~> _gate
  str(),rfc7239_nn ~> unknown
  str(a;b),rfc7239_nn ~> (none)
  int(80),rfc7239_np ~> 80
  str(80),rfc7239_np ~> _80
  str(f1_f2_f3__f5),field(4,_) => (empty)
  str(f1_f2_f3__f5),field(5,_) => f5
  str(f1_f2_f3__f5),field(6,_) => (none)
  str(f1_f2_f3__f5),field(-6,_) => (none)
  str(f1_f2_f3__f5),field(2,_,0) => f2_f3__f5
  str(f1_f2_f3__f5),field(2,_,2) => f2_f3
  str(f1_f2_f3__f5),field(4,_,9) => _f5
  str(f1_f2_f3__f5),field(-2,_,3) => f2_f3_
  str(f1_f2_f3__f5),field(-3,_,0) => f1_f2_f3
  str(a_),field(2,_) => (empty)
  str(),field(1,_) => (empty)
  str(a:b/c),field(3,:/) => c
  str(f1_f2_f3__f5),word(4,_) => f5
  str(f1_f2_f3__f5),word(5,_) +> (none)
  str(f1_f2_f3__f5),word(3,_,2) => f3__f5
  str(f1_f2_f3__f5),word(-2,_,3) => f1_f2_f3
  str(f1_f2_f3__f5),word(-3,_,0) => f1_f2
  str(/a/b//),word(1,/,0) => a/b//
  str(/a/b//),word(1,/,5) => a/b//
  str(/a/b//),word(-1,/) => b
  str(//),word(1,/) +> (none)
  str(a&b=c),param(a) +> (empty)
  str(ab=1&a=2&a=3),param(a) +> 2
  str(ab=1),param(a) +> (none)
  int(94),x509_v_err_str +> X509_V_ERR_EC_KEY_EXPLICIT_PARAMS
  str(Example.COM:8080),host_only => example.com
  str([::1]:80),host_only => [::1]
  str([::1]),port_only => 0
  str(a:443),port_only => 443
  str("fr-CA;q=0.5,de,en;q=0.8"),language(en;fr) => en
  str("fr-CA,en"),language(en;fr) => fr
  str("fr;q=0"),language(fr,none) => none
  str("de"),language(en;fr) => (none)
  str(a=1&b=2&b=3),param(b) ~> 2
  str(a=1;b=2),param(b,0x3b) ~> 2
  str(proto=https;for=1.2.3.4),rfc7239_is_valid ~> 1
  str(proto=ftp),rfc7239_is_valid ~> 0
  str(host=a;for=\"[::1]:80\"),rfc7239_field(for) ~> [::1]:80
  str([::1]:80),rfc7239_n2nn ~> ::1
  str(_hidden:_port),rfc7239_n2np ~> _port
`,
);

table(
  'regexes follow PCRE',
  {},
  String.raw`
  str(/////a///b),regsub(/+,/,g) => /a/b
  str(aXa),regsub(a,-) => -Xa
  str(aXA),regsub(a,-,gi) => -X-
  str(aaa),regsub(^a,-,g) => -aa
  str(abc),regsub(x*,-,g) => -a-b-c-
  str(abc),regsub($,-,g) ~> abc-
  str(abc),regsub(b*,-,g) => -a--c-
  str(),regsub(^,-) => -
  str(foo12),regsub("(foo|bar)([0-9]+)?","\2\1\0\3",i) => 12foofoo12
  str(a),regsub(a,"$&\x41\q") => $&Aq
  str(a1 b),regsub("[[:digit:][:space:]]+",_) => a_b
  str(a]b-),regsub("[]-]",_,g) => a_b_
  str(aB),regsub("a(?i)b",_) => _
  str(AB),regsub("a(?i)b",_) => AB
  str(aBc),regsub("a(?i:b)C",_) => aBc
  str(ABc),regsub("(?i)a(?-i:B)C",_) => _
  str(aaa),regsub("a++a",_) => aaa
  str(aab),regsub("(?>a+)(b)","[\1]") => [b]
  str(abab),regsub("(?P<x>ab)(?P=x)","\1") => ab
  str(aA),regsub("(a)\1",_,i) => _
  str(a.b),regsub("\Qa.\Eb\z",_) => _
  str(a\n),regsub("a$",_) => _\x0a
  str(a\rb),regsub("\Aa.b",_) => _
  str(a\nb),regsub("a.b",_) => a\x0ab
  str(a\nb),regsub("(?s)a.b",_) => _
  str(a\nb),regsub("(?m)^b$",_) => a\x0a_
  str(ab),regsub("(?x) a  b # both",_) => _
  str(aaa),regsub("(?U)a+",_) => _aa
  str(a{x}),regsub("a{x}",_) => _
  str(ab12),regsub("(?<=b)\d{1,}(?#digits)",_) => ab_
  bin(A0),regsub("\s",_) => \xa0
  bin(C0),regsub("\xe0",_,i) => \xc0
  str(aB),regsub("[^a-b]",_,i) => aB
  str(/x/y),regsub("(*LIMIT_MATCH=1000)(?i)^/X/(.*)","/\1") => /y
  str(${'a'.repeat(60)}!),regsub("(*LIMIT_MATCH=1000)^(a+)+$",_),length => 61
`,
);

table(
  'encodings',
  { setup: variables({ two: 'int(2)' }) },
  String.raw`
  bin(FBFF),base64 => +/8=
  str(+/8=),b64dec,hex => FBFF
  str(+/8),b64dec => (none)
  str(a*bc),b64dec => (none)
  bin(FBFF),ub64enc => -_8
  str(-_8),ub64dec,hex => FBFF
  str(-_8=),ub64dec,hex ~> (none)
  str(a),ub64dec => (none)
  str(fF),hex2i => 255
  str(FFFFFFFFFFFFFFFF),hex2i => -1
  str(xy),hex2i => (none)
  int(-2),htonl,hex => FFFFFFFE
  bin(01020304050607),be2dec(:,2) => 258:772:1286:7
  bin(01020304050607),be2dec(-,2,1) => 258-772-1286
  bin(FFFFFFFFFFFFFFFF),be2dec(,8) => 18446744073709551615
  bin(01020304050607),be2hex => 01020304050607
  bin(01020304050607),be2hex(:,2) => 0102:0304:0506:07
  bin(0102030405060708),be2hex(,3,1) => 010203040506
  bin(01020304050607),le2dec(:,2) ~> 513:1027:1541:7
  bin(05),base2 ~> 00000101
  str(abcdef),bytes(2) => cdef
  str(abcdef),bytes(1,2) => bc
  str(abcdef),bytes(1,0) ~> (empty)
  str(a),aes_cbc_enc(128,MTIzNDU2Nzg5MDEyMzQ1NjEy,Zm9vb2Zvb29mb29wZm9vbw==,YWJj),hex +> B06F27057808A21D288A983CD4CADF81
  str(a),aes_cbc_enc(128,MTIz,Zm9vb2Zvb29mb29wZm9vbw==),aes_cbc_dec(128,MTIzAAAAAAAAAAAAAAAAAA==,Zm9vb2Zvb29mb29wZm9vbw==) ~> a
  bool(1),hex +> 0000000000000001
  str(abcdef),bytes(9) => (empty)
  str(abcdef),bytes(txn.two,txn.two) ~> cd
  str(a+b%20c?d+e),url_dec => a+b c?d e
  str(a+b%2B),url_dec(1) => a b+
  str(a%3Fb+c),url_dec => a?b+c
  str(a%zz),url_dec => (none)
  str(a%0),url_dec => (none)
  str(a%00b),url_dec,length => 3
  str("a b/?&=+~._-!*é"),url_enc => a%20b%2F%3F%26%3D%2B~._-%21%2A%C3%A9
  ipv4(10.1.2.3),ipmask(255.0.255.0) => 10.0.2.0
  str(10.1.2.3),ipmask(20) => 10.1.0.0
  str(2001:db8::ffff),ipmask(24,120) => 2001:db8::ff00
  str(2001:db8::1),ipmask(24,ffff::) => 2001::
  str(2001:db8::1),ipmask(24) => (none)
  str(::ffff:1.2.3.4),ipmask(24,64) => 1.2.3.0
  str(::ffff:1.2.3.4),ipmask(24) => 1.2.3.0
  str(1.2.3.4:80),ipmask(24) => 1.2.3.0
  str(nonsense),ipmask(24) => (none)
`,
);

const lengths = [0, 1, 3, 4, 8, 9, 16, 17, 33, 128, 129, 240, 241, 1024, 1025, 2100];
const text = (length) =>
  Array.from({ length }, (_, at) => String.fromCharCode(97 + ((at * at + (at >> 3)) % 26))).join('');
const chain = (hash) => lengths.map((length) => `%[var(txn.long),bytes(${2100 - length}),${hash}]`).join('');

table(
  'hashes and ciphers',
  {
    setup: `${variables({ long: `str(${text(2100)})`, key: 'str(a2V5)', same: 'str(abc)', nonce: 'str(MTIzNDU2Nzg5MDEy)' })}
    ${['xxh32', 'xxh32(77)', 'xxh64', 'xxh64(77)', 'xxh3', 'xxh3(77)', 'xxh3(-5)'].map((hash) => `http-request set-var-fmt(txn.${hash.replace(/\W/g, '_')}) '${chain(hash)}'`).join('\n')}`,
  },
  String.raw`
  str(hello),crc32 => 907060870
  str(hello),crc32(1) => 3902247103
  str(hello),crc32c => 2591144780
  bin(68C3A9),djb2 => 193496857
  bin(68C3A9),sdbm(1) => 136030597
  var(txn.long),wt6 => 3202650227
  bin(68C3A9),wt6 => 3191716022
  int(5),sdbm => 5
  str(hello),xxh32 => 4211111929
  str(hello),xxh64 => 2794345569481354659
  str(hello),xxh3 => -7685981735718036227
  var(txn.xxh32),crc32 => 3459805855
  var(txn.xxh32_77_),crc32 => 2554407039
  var(txn.xxh64),crc32 => 3932871711
  var(txn.xxh64_77_),crc32 => 151607149
  var(txn.xxh3),crc32 => 1764284494
  var(txn.xxh3_77_),crc32 => 3870741899
  var(txn.xxh3__5_),crc32 => 2395274768
  str(abc),sha1,hex => A9993E364706816ABA3E25717850C26C9CD0D89D
  str(abc),sha2,base64 => ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0=
  str(abc),sha2(384),length => 1
  str(abc),digest(md5),hex => 900150983CD24FB0D6963F7D28E17F72
  str(abc),hmac(sha1,a2V5),hex => 4FD0B215276EF12F2B3E4C8ECAC2811498B656FC
  str(abc),hmac(sha1,txn.key),hex => 4FD0B215276EF12F2B3E4C8ECAC2811498B656FC
  str(abc),secure_memcmp(txn.same) => 1
  str(abcd),secure_memcmp(txn.same) => 0
  str(abc),secure_memcmp(txn.unset) => (none)
  str(secret),aes_gcm_enc(128,txn.nonce,MDEyMzQ1Njc4OWFiY2RlZg==,txn.tag),base64 ~> tTQhh44a
  var(txn.tag) ~> JBidEsv4uyNIPJXCZ1unrQ==
  str(tTQhh44a),b64dec,aes_gcm_dec(128,txn.nonce,MDEyMzQ1Njc4OWFiY2RlZg==,JBidEsv4uyNIPJXCZ1unrQ==) => secret
  str(AAAAAAAA),b64dec,aes_gcm_dec(128,txn.nonce,MDEyMzQ1Njc4OWFiY2RlZg==,JBidEsv4uyNIPJXCZ1unrQ==) => (none)
  str(secret),aes_cbc_enc(128,MDEyMzQ1Njc4OWFiY2RlZg==,MDEyMzQ1Njc4OWFiY2RlZg==),aes_cbc_dec(128,MDEyMzQ1Njc4OWFiY2RlZg==,MDEyMzQ1Njc4OWFiY2RlZg==) ~> secret
`,
);

table(
  'dates',
  { env: { TZ: 'Asia/Kolkata' } },
  String.raw`
  int(784111777),http_date => Sun, 06 Nov 1994 08:49:37 GMT
  int(784111777),http_date(-86400) => Sat, 05 Nov 1994 08:49:37 GMT
  int(784111777012),http_date(0,ms) => Sun, 06 Nov 1994 08:49:37.12 GMT
  int(784111777000000),http_date(5,us) => Sun, 06 Nov 1994 08:49:37.5 GMT
  int(784111777),utime("%Y-%m-%d %H:%M:%S %z %Z") => 1994-11-06 08:49:37 +0000 GMT
  int(784111777),ltime(%s) => 784111777
  int(784111777),ltime("%F %T %z",3600) => 1994-11-06 15:19:37 +0530
  int(1609459200),utime("%a %A %b %B %C %D %e %G %g %h %I %j %k %l %p %P %R") => Fri Friday Jan January 20 01/01/21  1 2020 20 Jan 12 001  0 12 AM am 00:00
  int(1609459200),utime("%u %U %V %w %W %y %% %-d %_m %^b %c %r %x %X %Q") => 5 00 53 5 00 21 % 1  1 JAN Fri Jan  1 00:00:00 2021 12:00:00 AM 01/01/21 00:00:00 %Q
  int(784111777012),ms_utime("%T.%3N") ~> 08:49:37.012
  int(784111777012),ms_ltime("%T.%N",1) ~> 14:19:37.013000000
  int(784111777000345),us_utime("%S.%6N") ~> 37.000345
  int(784111777000345),us_ltime("%H.%4N") ~> 14.0003
  str("Sun, 06 Nov 1994 08:49:37 GMT"),date ~> 784111777
  str("Sunday, 06-Nov-94 08:49:37 GMT"),date ~> 784111777
  str("Sun Nov  6 08:49:37 1994"),date ~> 784111777
  str(yesterday),date ~> (none)
`,
);

const json = String.raw`{"skip":{"a":[1,{"a":2}]},"a":{"b.c":"x\"y","list":[1,"two",{"z":true}]},"n":-4,"f":1.5,"big":9007199254740993,"no":false,"nil":null,"u":"\u00e9","cut":`;

table(
  'JSON',
  { setup: variables({ j: `bin(${Buffer.from(json).toString('hex')})` }) },
  String.raw`
  bin(225C2F080C0A0D09017F),json => \"\\\/\b\f\n\r\t\u0001\u007f
  bin(C3A9),json => \u00c3\u00a9
  bin(C3A9E282AC),json(utf8) => \u00e9\u20ac
  bin(61C3),json(utf8) => (none)
  bin(61FF62),json(utf8s) => ab
  bin(61C1A1),json(utf8) => (none)
  bin(61C1A1),json(utf8p) => aa
  bin(F09F988061),json(utf8ps) => a
  var(txn.j),json_query($.a.b\\.c) => x"y
  var(txn.j),json_query($.a.list[1]) => two
  var(txn.j),json_query($.a.list[2].z) => 1
  var(txn.j),json_query($.a.list[3]) => (none)
  var(txn.j),json_query($.a.list) ~> [1,"two",{"z":true}]
  var(txn.j),json_query($.a) => (none)
  var(txn.j),json_query($.n) => -4
  var(txn.j),json_query($.n,int),add(1) => -3
  var(txn.j),json_query($.f) => 1.5
  var(txn.j),json_query($.f,int) => 1
  var(txn.j),json_query($.big,int) ~> 9007199254740993
  var(txn.j),json_query($.no) => 0
  bin(5B313233343536372C302E30303030312C302E32355D),json_query($[0]) => 1.23457e+06
  bin(5B313233343536372C302E30303030312C302E32355D),json_query($[1]) => 1e-05
  var(txn.j),json_query($.big,x-exact) ~> 9007199254740993
  var(txn.j),json_query($.no,x-exact) ~> false
  var(txn.j),json_query($.a.list[2],x-exact) ~> {"z":true}
  var(txn.j),json_query($.nil,x-exact) ~> (none)
  var(txn.j),json_query($.nil) => (none)
  var(txn.j),json_query($.u) ~> \xc3\xa9
  var(txn.j),json_query($.cut) => (none)
  str(nonsense),json_query($.a) => (none)
`,
);

function fixMessage(body, offBy = 0) {
  const start = `8=FIX.4.4\x019=${body.length}\x01${body}`;
  const sum = (Buffer.from(start).reduce((total, byte) => total + byte) + offBy) % 256;
  return `bin(${Buffer.from(`${start}10=${`${sum}`.padStart(3, '0')}\x01`).toString('hex')})`;
}

const message = '0A0508960110031203616263' + '1DFEFFFFFF' + '210100000000000000';

table(
  'binary protocols',
  {
    setup: variables({
      fix: fixMessage('35=A\x0149=CLIENT\x0156=SERVER\x01'),
      badFix: fixMessage('35=A\x0149=CLIENT\x0156=SERVER\x01', 1),
      connect: 'bin(101600044D51545404C2003C00026964000375737200017A)',
      connect5: 'bin(101400044D5154540502003C05110000000A00026964)',
      message: `bin(${message})`,
      grpc: `bin(000000001A${message})`,
    }),
  },
  String.raw`
  var(txn.fix),fix_is_valid => 1
  var(txn.badFix),fix_is_valid => 0
  var(txn.fix),bytes(0,30),fix_is_valid => (none)
  var(txn.fix),fix_tag_value(SenderCompID) => CLIENT
  var(txn.fix),fix_tag_value(35) => A
  var(txn.fix),fix_tag_value(99) => (none)
  var(txn.connect),mqtt_is_valid => 1
  var(txn.connect),bytes(0,9),mqtt_is_valid => (none)
  bin(30020000),mqtt_is_valid => 0
  var(txn.connect),mqtt_field_value(connect,username) => usr
  var(txn.connect),mqtt_field_value(1,keepalive) => 60
  var(txn.connect),mqtt_field_value(connect,will_topic) => (none)
  var(txn.connect5),mqtt_field_value(connect,17) => 10
  var(txn.connect5),mqtt_field_value(connect,33) => 0
  var(txn.connect5),mqtt_field_value(connect,client_identifier) => id
  bin(20020005),mqtt_field_value(connack,reason_code) => 5
  bin(20020005),mqtt_field_value(connack,protocol_version) => 4
  var(txn.message),protobuf(1.1,int32) => 150
  var(txn.message),protobuf(1),protobuf(2,sint32) => -2
  var(txn.message),protobuf(2) => abc
  var(txn.message),protobuf(3,sfixed32) => -2
  var(txn.message),protobuf(4,fixed64) => 1
  var(txn.message),protobuf(9) => (none)
  var(txn.grpc),ungrpc(1.1,uint64) => 150
`,
);
