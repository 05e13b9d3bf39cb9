import { hexEscaper } from '../../io/latin1.ts';
import { type Der, TAG } from './der.ts';

const ATTRIBUTES: Record<string, string> = {
  '2.5.4.3': 'CN',
  '2.5.4.4': 'SN',
  '2.5.4.5': 'serialNumber',
  '2.5.4.6': 'C',
  '2.5.4.7': 'L',
  '2.5.4.8': 'ST',
  '2.5.4.9': 'street',
  '2.5.4.10': 'O',
  '2.5.4.11': 'OU',
  '2.5.4.12': 'title',
  '2.5.4.13': 'description',
  '2.5.4.15': 'businessCategory',
  '2.5.4.17': 'postalCode',
  '2.5.4.41': 'name',
  '2.5.4.42': 'GN',
  '2.5.4.43': 'initials',
  '2.5.4.44': 'generationQualifier',
  '2.5.4.46': 'dnQualifier',
  '2.5.4.65': 'pseudonym',
  '2.5.4.97': 'organizationIdentifier',
  '0.9.2342.19200300.100.1.1': 'UID',
  '0.9.2342.19200300.100.1.25': 'DC',
  '1.2.840.113549.1.9.1': 'emailAddress',
  '1.2.840.113549.1.9.2': 'unstructuredName',
};

interface Attribute {
  type: string;
  /** UTF-8, one character a byte, like every string in the proxy. */
  value: string;
  /** Attributes of one relative name share this number. */
  group: number;
}

function readValue(value: Der): string {
  if (value.tag !== TAG.bmpString || value.body.length % 2 === 1) return value.body.toString('latin1');
  return Buffer.from(Buffer.from(value.body).swap16().toString('utf16le')).toString('latin1');
}

const escapeBytes = hexEscaper(/[^ -~]/, '\\');

function escapeRfc2253(value: string): string {
  return escapeBytes(value.replace(/[,+"\\<>;]|^[# ]| $/g, '\\$&'));
}

/** A certificate's subject or issuer. */
export class DistinguishedName {
  readonly der: Buffer;
  readonly attributes: Attribute[];

  constructor(name: Der) {
    this.der = name.whole;
    this.attributes = name.children().flatMap((set, group) =>
      set.children().map((pair) => {
        const oid = pair.child(0).oid();
        return { type: ATTRIBUTES[oid] ?? oid, value: readValue(pair.child(1)), group };
      }),
    );
  }

  values(type: string): string[] {
    const wanted = type.toLowerCase();
    return this.attributes.filter((attribute) => attribute.type.toLowerCase() === wanted).map(({ value }) => value);
  }

  equals(other: DistinguishedName): boolean {
    return this.der.equals(other.der) || this.rfc2253().toLowerCase() === other.rfc2253().toLowerCase();
  }

  /** `/C=FR/CN=alice` */
  oneLine(): string {
    return this.attributes.map(({ type, value }) => `/${type}=${value}`).join('');
  }

  /** `CN=alice,C=FR` */
  rfc2253(): string {
    return this.attributes
      .toReversed()
      .map(({ type, value, group }, index, all) => {
        const separator = index === 0 ? '' : all[index - 1]?.group === group ? '+' : ',';
        return `${separator}${type}=${escapeRfc2253(value)}`;
      })
      .join('');
  }
}
