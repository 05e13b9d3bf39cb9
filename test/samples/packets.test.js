import { table } from './table.js';

const TCP = 'd4310050aabbccdd00000000a0c2faf000000000020405b40402080a010203040000000001030307';
const V4 = `4500003c1c4640004006b1e6ac100a63ac100a0c${TCP}`;
const V6_ADDRESSES = '20010db800000000000000000000000120010db8000000000000000000000002';
/** With a hop-by-hop header. */
const V6 = `6a5123450030003f${V6_ADDRESSES}0600010400000000${TCP}`;
const WITH_OPTIONS = '4610002c1c4600008006b1e6ac100a63ac100a0c01010100d4310050aabbccdd000000005042faf000000000';
const MACS = '0102030405060708090a0b0c';
const TAGGED = `${MACS}8100e0648100200586ddaabb`;

table(
  'the headers of a packet',
  {},
  `
  bin(${TAGGED}),eth.dst,hex +> 010203040506
  bin(${TAGGED}),eth.src,hex +> 0708090A0B0C
  bin(${TAGGED}),eth.hdr,hex +> 0102030405060708090A0B0C8100E0648100200586DD
  bin(${TAGGED}),eth.data,hex +> AABB
  bin(${TAGGED}),eth.proto +> 34525
  bin(${TAGGED}),eth.vlan +> 5
  bin(${MACS}0800${V4}),eth.vlan +> (none)
  bin(${MACS}8100e0),eth.proto +> (none)
  bin(${MACS}0800${V4}),eth.data,ip.src +> 172.16.10.99
  bin(${V4}),ip.dst +> 172.16.10.12
  bin(${V4}),ip.ttl +> 64
  bin(${V4}),ip.df +> 1
  bin(${V4}),ip.fp,hex +> 0053A8FAF005B447
  bin(${V4}),ip.fp(7),hex +> 0053A8FAF005B447400204080103AC100A63
  bin(${WITH_OPTIONS}),ip.df +> 0
  bin(${WITH_OPTIONS}),ip.hdr,hex +> ${WITH_OPTIONS.slice(0, 48).toUpperCase()}
  bin(${WITH_OPTIONS}),ip.fp,hex +> 102950FAF0000000
  bin(${V6}),ip.ver +> 6
  bin(${V6}),ip.src +> 2001:db8::1
  bin(${V6}),ip.tos +> 165
  bin(${V6}),ip.proto +> 6
  bin(${V6}),ip.fp(1),hex +> A5DBA8FAF005B4473F
  bin(${V6}),ip.data,tcp.dst +> 80
  bin(45),ip.ttl +> (none)
  bin(${V4.slice(0, 90)}),ip.fp +> (none)
  bin(${TCP}),tcp.src +> 54321
  bin(${TCP}),tcp.seq +> 2864434397
  bin(${TCP}),tcp.flags +> 194
  bin(${TCP}),tcp.win +> 64240
  bin(${TCP}),tcp.options.mss +> 1460
  bin(${TCP}),tcp.options.sack +> 1
  bin(${TCP}),tcp.options.tsopt +> 1
  bin(${TCP}),tcp.options.tsval +> 16909060
  bin(${TCP}),tcp.options.wsopt +> 1
  bin(${TCP}),tcp.options.wscale +> 7
  bin(${TCP}),tcp.options_list,hex +> 0204080103
  bin(${TCP.slice(0, 50)}),tcp.options.mss +> (none)
  bin(${WITH_OPTIONS}),ip.data,tcp.options.wsopt +> 0
  `,
);
