import { ConfigError } from '../../config/diagnostics.ts';
import { converterOf, converterWith, mayChange } from '../rows.ts';
import type { ConverterKeyword } from '../sample.ts';

/** By name, and the properties of version 5 by number. */
type Fields = Map<string, number | Buffer>;

const [CONNECT, CONNACK] = [1, 2];
const FIELD_NAMES: Readonly<Record<number, readonly string[]>> = {
  [CONNECT]:
    'flags protocol_name protocol_version client_identifier will_topic will_payload username password keepalive 17 33 39 34 25 23 21 22 18 1 2 3 8 9 24'.split(
      ' ',
    ),
  [CONNACK]: 'flags protocol_version reason_code 17 33 36 37 39 18 34 31 40 41 42 19 26 28 21 22'.split(' '),
};
/** The size of each property that is a number; the others have a length in front. */
const NUMBER_SIZES: Readonly<Record<number, number>> = {
  1: 1,
  2: 4,
  17: 4,
  19: 2,
  23: 1,
  24: 4,
  25: 1,
  33: 2,
  34: 2,
  36: 1,
  37: 1,
  39: 4,
  40: 1,
  41: 1,
  42: 1,
};
const USER_PROPERTY = 38;

/** Reading past the end throws a RangeError. */
class Reader {
  at = 0;
  readonly bytes: Buffer;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  get done(): boolean {
    return this.at >= this.bytes.length;
  }

  take(size: number): Buffer {
    if (this.at + size > this.bytes.length) throw new RangeError('the packet is cut short');
    return this.bytes.subarray(this.at, (this.at += size));
  }

  number(size: number): number {
    return this.take(size).readUIntBE(0, size);
  }

  string(): Buffer {
    return this.take(this.number(2));
  }

  /** A part whose length comes first, seven bits a byte. */
  part(): Reader {
    let length = 0;
    for (let shift = 0, byte = 0x80; byte & 0x80 && shift < 28; shift += 7)
      length |= ((byte = this.number(1)) & 0x7f) << shift;
    return new Reader(this.take(length));
  }
}

function readProperties(reader: Reader, type: number, fields: Fields): void {
  while (!reader.done) {
    const id = reader.number(1);
    if (id === USER_PROPERTY) reader.string();
    else if (!FIELD_NAMES[type]!.includes(`${id}`)) throw new RangeError('an unknown property');
    fields.set(`${id}`, NUMBER_SIZES[id] ? reader.number(NUMBER_SIZES[id]) : reader.string());
  }
}

function readConnect(reader: Reader, fields: Fields): boolean {
  const [name, version, flags] = [reader.string(), reader.number(1), reader.number(1)];
  fields
    .set('protocol_name', name)
    .set('protocol_version', version)
    .set('flags', flags)
    .set('keepalive', reader.number(2));
  if (!['MQIsdp3', 'MQTT4', 'MQTT5'].includes(name.toString('latin1') + version) || flags & 1) return false;
  if (version === 5) readProperties(reader.part(), CONNECT, fields);
  fields.set('client_identifier', reader.string());
  if (flags & 0x04) {
    if (version === 5) readProperties(reader.part(), CONNECT, fields);
    fields.set('will_topic', reader.string()).set('will_payload', reader.string());
  }
  if (flags & 0x80) fields.set('username', reader.string());
  if (flags & 0x40) fields.set('password', reader.string());
  return reader.done;
}

function readConnack(reader: Reader, fields: Fields): boolean {
  fields
    .set('flags', reader.number(1))
    .set('reason_code', reader.number(1))
    .set('protocol_version', reader.done ? 4 : 5);
  if (!reader.done) readProperties(reader.part(), CONNACK, fields);
  return reader.done;
}

/** The first packet's fields; false if it is not valid, undefined while it is incomplete. */
function parsePacket(bytes: Buffer): Fields | false | undefined {
  if (bytes.length < 2) return undefined;
  const type = bytes[0]! >> 4;
  if (type !== CONNECT && type !== CONNACK) return false;
  let body: Reader | undefined;
  try {
    body = new Reader(bytes.subarray(1)).part();
    const fields: Fields = new Map([['type', type]]);
    return (type === CONNECT ? readConnect(body, fields) : readConnack(body, fields)) && fields;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    return body && false;
  }
}

export const mqttConverters: readonly ConverterKeyword[] = [
  converterOf(
    'mqtt_is_valid',
    'bin',
    'bool',
    'Whether the bytes begin with a well-formed MQTT CONNECT or CONNACK packet.',
    (bytes, stream) => {
      const packet = parsePacket(bytes);
      return packet === undefined ? mayChange(stream) : packet !== false;
    },
  ),
  converterWith(
    'mqtt_field_value(<packet>,<field>)',
    'bin',
    'str',
    'A field, or a property by number, of an MQTT CONNECT or CONNACK packet.',
    ([packetName = '', fieldName = '']) => {
      const type = ['connect', 'connack'].indexOf(packetName.toLowerCase()) + 1 || Number(packetName);
      const field = fieldName.toLowerCase();
      if (!FIELD_NAMES[type]?.includes(field))
        throw new ConfigError(`'${fieldName}' is not a field of an MQTT '${packetName}' packet`);
      return (bytes, stream) => {
        const packet = parsePacket(bytes);
        if (packet === undefined) return mayChange(stream);
        const value =
          packet && packet.get('type') === type ? (packet.get(field) ?? (NUMBER_SIZES[Number(field)] && 0)) : undefined;
        return typeof value === 'number' ? `${value}` : value?.toString('latin1');
      };
    },
  ),
];
