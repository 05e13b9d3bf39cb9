export interface PemBlock {
  /** Such as `CERTIFICATE` or `EC PRIVATE KEY`. */
  label: string;
  /** The block with its markers and a final newline. */
  text: string;
}

/** The blocks of a PEM file, without the text between them. */
export function pemBlocks(text: string): PemBlock[] {
  return Array.from(text.matchAll(/-----BEGIN ([A-Z0-9 ]+)-----[^]*?-----END \1-----/g), ([block, label = '']) => ({
    label,
    text: `${block}\n`,
  }));
}

export function pemToDer(block: string): Buffer {
  return Buffer.from(block.replace(/-----[A-Z0-9 ]+-----/g, ''), 'base64');
}

export function derToPem(label: string, der: Buffer): string {
  return `-----BEGIN ${label}-----\n${der.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}
