import { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { Keyword } from '../../config/keywords.ts';
import type { ServerConfig } from '../../config/server.ts';
import type { Stream } from '../../core/stream.ts';
import { compileFormat, compileText } from '../../expressions/compile.ts';
import { fetchOf, fetchWith } from '../../expressions/rows.ts';
import type { FetchKeyword } from '../../expressions/sample.ts';
import { TLV } from '../../protocols/proxy-protocol/header.ts';
import { parseTlvs } from '../../protocols/proxy-protocol/parse.ts';
import { serverRow } from '../tls/config/server.ts';

const SSL_DETAILS = ['cert-cn', 'ssl-cipher', 'cert-sig', 'cert-key'];
const V2_OPTIONS = ['ssl', ...SSL_DETAILS, 'authority', 'crc32c', 'unique-id'];
const SSL_HEAD = 5;

function sendRows(name: string, doc: string, proxyVersion: 1 | 2, implied: string[]): Keyword<ServerConfig>[] {
  return [
    serverRow(name, '', doc, (_args, _scope, { proxyOptions }) => ({
      proxyVersion,
      proxyOptions: [...proxyOptions, ...implied],
    })),
    serverRow(`no-${name}`, '', `Undoes \`${name}\`.`, (_args, _scope, current) =>
      current.proxyVersion === proxyVersion
        ? { proxyVersion: 0, proxyOptions: current.proxyOptions.filter((option) => !implied.includes(option)) }
        : {},
    ),
  ];
}

function parseType(text: string): number {
  const type =
    new Map<string, number>(Object.entries({ ...TLV, CRC32: TLV.CRC32C })).get(text) ??
    (/^(0x[\da-f]+|\d+)$/i.test(text) ? Number(text) : NaN);
  if (!(type <= 255))
    throw new ConfigError(`'${text}' is not a TLV type: a number up to 255, or a name such as AUTHORITY`);
  return type;
}

export const PROXY_SERVER_KEYWORDS: readonly Keyword<ServerConfig>[] = [
  ...sendRows('send-proxy', "Begins each connection with the client's address, in a version 1 PROXY header.", 1, []),
  ...sendRows('send-proxy-v2', 'Does so in a version 2 header.', 2, []),
  ...sendRows('send-proxy-v2-ssl', "Sends a version 2 header that describes the client's TLS.", 2, ['ssl']),
  ...sendRows('send-proxy-v2-ssl-cn', "Adds the common name of the client's certificate to that.", 2, [
    'ssl',
    'cert-cn',
  ]),
  serverRow(
    'proxy-v2-options',
    '<option>[,…]',
    `Adds to a version 2 header: ${V2_OPTIONS.join(', ')}.`,
    (args, scope, current) => {
      const words = args.next('options, separated by commas').split(',');
      const chosen = words.map((word) => new Args([word]).oneOf(V2_OPTIONS));
      if (chosen.some((option) => SSL_DETAILS.includes(option))) chosen.push('ssl');
      scope.phase = 'connect';
      const uniqueId = chosen.includes('unique-id') ? compileText('unique-id', scope) : current.uniqueId;
      return { proxyOptions: [...current.proxyOptions, ...chosen], uniqueId };
    },
  ),
  {
    ...serverRow(
      'set-proxy-v2-tlv-fmt',
      '(<type>) <format>',
      'Adds a TLV of your own to a version 2 header.',
      (args, scope, current) => {
        const type = parseType(/\((.*)\)$/.exec(args.peek(-1) ?? '')?.[1] ?? '');
        scope.phase = 'connect';
        return {
          proxyTlvs: [...current.proxyTlvs, { type, value: compileFormat(args.next('a format'), scope, 'text') }],
        };
      },
    ),
    parenthesised: true,
  },
];

const findTlv = (stream: Stream, wanted: number): string | undefined => findTlvs(stream, wanted)[0];

function findTlvs(stream: Stream, wanted: number): string[] {
  const tlvs = stream.session.proxyHeader?.tlvs ?? [];
  const ssl = tlvs.find(({ type }) => type === TLV.SSL)?.value;
  const all = [...tlvs, ...((ssl && parseTlvs(ssl.subarray(SSL_HEAD))) ?? [])];
  return all.filter(({ type }) => type === wanted).map(({ value }) => value.toString('latin1'));
}

export const PROXY_FETCHES: readonly FetchKeyword[] = [
  fetchOf('fc_pp_authority', 'str', 'session', "The host name in the client's PROXY header.", (stream) =>
    findTlv(stream, TLV.AUTHORITY),
  ),
  fetchOf('fc_pp_unique_id', 'str', 'session', "The unique id in the client's PROXY header.", (stream) =>
    findTlv(stream, TLV.UNIQUE_ID),
  ),
  fetchWith(
    'fc_pp_tlv(<type>)',
    'str',
    'session',
    "The first TLV of a type, by number or name, in the client's PROXY header. An ACL tries all of that type.",
    ([given]) => {
      const type = parseType(given!);
      return { evaluate: (stream) => findTlv(stream, type), all: (stream) => findTlvs(stream, type) };
    },
  ),
  fetchOf(
    'fc_rcvd_proxy',
    'bool',
    'session',
    'Whether the client sent a PROXY header.',
    ({ session }) => session.proxyHeader !== null,
  ),
];
