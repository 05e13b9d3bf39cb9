import { BlockList, isIP } from 'node:net';

const LINK_LOCAL = ['169.254.0.0/16', 'fe80::/10', 'fd00:ec2::254/128'];
/** Connecting to the unspecified address reaches the machine itself too. */
const LOOPBACK = ['127.0.0.0/8', '0.0.0.0/8', '::/127'];

/** The pod's own ports and a cloud's metadata service trust whoever can connect, so a tenant's names may not lead there. */
export const BARRED_RANGES = { anywhere: [], 'this-machine': LINK_LOCAL, elsewhere: [...LINK_LOCAL, ...LOOPBACK] };

/** Where a host name or address that someone wrote may lead. */
export type Reach = keyof typeof BARRED_RANGES;

export function isBarred(address: string, reach: Reach): boolean {
  const familyOf = (text: string) => (text.includes(':') ? 'ipv6' : 'ipv4');
  const list = new BlockList();
  for (const [network = '', bits] of BARRED_RANGES[reach].map((range) => range.split('/'))) {
    list.addSubnet(network, Number(bits), familyOf(network));
  }
  return isIP(address) !== 0 && list.check(address, familyOf(address));
}

export const BARRED_ADVICE = 'name a Service instead, or have the administrator set allow-local-addresses';
