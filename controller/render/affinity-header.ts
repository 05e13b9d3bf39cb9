/** The value is a prefix and a hash of the server's name. With `maxLife`, a dot and the session's end follow. */
import { digest } from '../model/names.ts';
import type { Backend } from '../model/routes.ts';
import type { Section } from './rules/section.ts';

const NOT_LASTING = '!{ var(txn.session_end) -m found }';

/** It comes before the route's actions, so that a request which is routed again has met none of them. */
export function writeSessionEnd({ affinityHeader }: Backend, section: Section): void {
  if (!affinityHeader?.maxLife) return;
  const { name, maxLife, hasRivals } = affinityHeader;
  const sent = `req.fhdr(${name.toLowerCase()})`;
  const end = `${sent},field(2,.)`;
  section.rule('set-var(txn.now) date(0,ms)');
  // The clock of the replica that began the session may be ahead of this one's.
  section.rule(`set-var(txn.session_end) ${end},add(0)`, `{ ${end},sub(txn.now) -m int 1:${maxLife + 60_000} }`);
  section.rule('set-var(txn.session_over) bool(1)', NOT_LASTING, `{ ${sent} -m found }`);
  section.rule(`del-header ${name}`, NOT_LASTING);
  if (!hasRivals || section.options.engine === 'haproxy') return;
  section.output.need('reroutes');
  section.rule('x-reroute target %[pathq]', '{ var(txn.session_over),unset-var(txn.session_over) -m found }');
}

export function writeAffinityHeader({ affinityHeader, servers }: Backend, section: Section): void {
  if (!affinityHeader) return;
  const { name, prefix, maxLife } = affinityHeader;
  for (const { address, port } of servers?.endpoints ?? []) {
    const server = `${address}:${port}`;
    const value = prefix + digest(server, 16).toUpperCase();
    section.line(`use-server ${server} if { req.fhdr(${name.toLowerCase()}) -m ${maxLife ? 'beg' : 'str'} ${value} }`);
  }
  if (maxLife) section.line(`http-response set-var(txn.session_end) date(${maxLife},ms) if ${NOT_LASTING}`);
  const end = maxLife ? '.%[var(txn.session_end)]' : '';
  section.line(`http-response set-header ${name} ${prefix}%[srv_name,sha2(256),bytes(0,8),hex]${end}`);
}
