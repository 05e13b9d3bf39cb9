import { ConfigError } from '../../config/diagnostics.ts';
import { IpAddress } from '../../io/ip.ts';
import { toText } from '../cast.ts';
import { parseDelimiter } from '../fetches/parameters.ts';
import { leadingInteger } from '../integer.ts';
import { converterOf, converterWith } from '../rows.ts';
import type { ConverterKeyword, Sample } from '../sample.ts';
import { lowerCase, trimBlanks } from '../text.ts';

/** Where the colon before the port is, or the length. */
function portColon(host: string): number {
  const colon = host.lastIndexOf(':');
  return colon < 0 || host.includes(']', colon) ? host.length : colon;
}

function chooseLanguage(header: string, offered: readonly string[]): string | undefined {
  let [best, bestQuality]: [string | undefined, number] = [undefined, 0];
  for (const item of header.split(',')) {
    const [tag = '', weight] = item.split(';').map((part) => trimBlanks(part));
    const quality = weight === undefined ? 1 : Math.min(1, parseFloat(/^q=([\d.]+)/.exec(weight)?.[1] ?? '0'));
    const language = offered.find((each) => tag === each || tag.startsWith(`${each}-`));
    if (language !== undefined && quality > bestQuality) [best, bestQuality] = [language, quality];
  }
  return best;
}

/** A node of RFC 7239: `192.0.2.1:80`, `[::1]`, `_hidden:_port` or `unknown`. */
function parseNode(text: string): { name: Sample; port: Sample | undefined } | undefined {
  const [, v4, v6, word, port, hiddenPort] =
    /^(?:([\d.]+)|\[([\da-fA-F:.]+)\]|(unknown|_[\w.-]+))(?::(?:(\d{1,5})|(_[\w.-]+)))?$/.exec(text) ?? [];
  const name = word ?? IpAddress.parse(v4 ?? v6 ?? '');
  if (name === undefined || Number(port) > 65535) return undefined;
  return { name, port: port === undefined ? hiddenPort : Number(port) };
}

const FORWARDED_FIELDS = new Map<string, (value: string) => unknown>([
  ['proto', (value) => /^https?$/.test(value)],
  ['host', (value) => /^(?:[\w.-]+|\[[\da-fA-F:.]+\])(?::\d{1,5})?$/.test(value)],
  ['for', parseNode],
  ['by', parseNode],
]);

/** One element of a Forwarded header, if it is valid. */
function parseForwarded(text: string): Map<string, string> | undefined {
  const fields = new Map<string, string>();
  for (const pair of text.split(';')) {
    const [, name = '', quoted, bare] = /^(\w+)=(?:"([^"]*)"|([\w.-]+))$/.exec(pair) ?? [];
    const value = quoted ?? bare ?? '';
    if (fields.has(lowerCase(name)) || !FORWARDED_FIELDS.get(lowerCase(name))?.(value)) return undefined;
    fields.set(lowerCase(name), value);
  }
  return fields;
}

const hidden = (text: string): string | undefined => (/^[\w.-]+$/.test(text) ? `_${text}` : undefined);

function nodeName(value: Sample): string | undefined {
  if (value instanceof IpAddress) return value.family === 6 ? `[${value.text}]` : value.text;
  return value === '' ? 'unknown' : hidden(toText(value));
}

function nodePort(value: Sample): string | undefined {
  if (typeof value !== 'number') return hidden(toText(value));
  return value >= 0 && value <= 65535 ? `${value}` : undefined;
}

function reverseLabels(host: string): string | undefined {
  const labels = host.replace(/\.$/, '').split('.');
  return labels.includes('') ? undefined : labels.reverse().join('.');
}

/** A bit for each control byte, and bit 32 for DEL. */
const CONTROL_MASKS = new Map([
  ['', 0x1fffffdff],
  ['any', 0x1ffffffff],
  ['http', 0x2401],
]);

function compileControlTest([text = '']: readonly string[]): (bytes: Buffer) => boolean {
  const mask = CONTROL_MASKS.get(text) ?? (/^(0x[\da-f]+|\d+)$/i.test(text) ? Number(text) : Infinity);
  if (mask >= 2 ** 33) throw new ConfigError(`'${text}' is not 'any', 'http' or a mask of 33 bits`);
  return (bytes) => bytes.some((byte) => (byte < 32 ? (mask >>> byte) & 1 : byte === 127 && mask >= 2 ** 32));
}

export const httpConverters: readonly ConverterKeyword[] = [
  converterOf('host_only', 'str', 'str', 'A Host header in lower case, without its port.', (host) =>
    lowerCase(host.slice(0, portColon(host))),
  ),
  converterOf('port_only', 'str', 'sint', 'The port of a Host header, or 0.', (host) =>
    leadingInteger(host.slice(portColon(host) + 1)),
  ),
  converterWith(
    'language(<offered>[,<default>])',
    'str',
    'str',
    'Of the languages listed with semicolons, the one that an Accept-Language header likes best.',
    ([list, fallback]) => {
      const offered = list!.split(';');
      return (header) => chooseLanguage(header, offered) ?? fallback;
    },
  ),
  converterWith(
    'param(<name>[,<delimiter>])',
    'str',
    'str',
    'The value of a parameter in a query string; empty if it has no `=`.',
    ([name, delimiter]) => {
      const separator = parseDelimiter(delimiter) ?? '&';
      const isWanted = (part: string): boolean => part === name || part.startsWith(`${name}=`);
      return (text) =>
        text
          .split(separator)
          .find(isWanted)
          ?.slice(name!.length + 1);
    },
  ),
  converterOf(
    'rfc7239_is_valid',
    'str',
    'bool',
    'Whether the text is a valid element of a Forwarded header.',
    (text) => parseForwarded(text) !== undefined,
  ),
  converterWith(
    'rfc7239_field(<field>)',
    'str',
    'str',
    'The `proto`, `host`, `for` or `by` field of a Forwarded header.',
    ([name]) => {
      if (!FORWARDED_FIELDS.has(name!)) throw new ConfigError(`'${name}' is not one of proto, host, for and by`);
      return (text) => parseForwarded(text)?.get(name!);
    },
  ),
  converterOf(
    'rfc7239_n2nn',
    'str',
    'any',
    'The address or name in a `for` or `by` field.',
    (text) => parseNode(text)?.name,
  ),
  converterOf('rfc7239_n2np', 'str', 'any', 'The port in a `for` or `by` field.', (text) => parseNode(text)?.port),
  converterOf('rfc7239_nn', 'any', 'str', 'An address, or a hidden name, as a `for` or `by` field has it.', nodeName),
  converterOf('rfc7239_np', 'any', 'str', 'A port, or a hidden one, as such a field has it.', nodePort),
  converterOf('reverse_dom', 'str', 'str', 'The labels of a host name in the opposite order.', reverseLabels),
  converterWith(
    'has_ctl([<mask>])',
    'bin',
    'bool',
    'Whether there is a control byte: any but a tab, `any`, those that `http` forbids, or those of a bit mask.',
    compileControlTest,
  ),
];
