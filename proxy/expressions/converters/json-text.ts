const SHORT_ESCAPES: Readonly<Record<string, string>> = {
  '"': '\\"',
  '\\': '\\\\',
  '/': '\\/',
  '\b': '\\b',
  '\f': '\\f',
  '\r': '\\r',
  '\n': '\\n',
  '\t': '\\t',
};

function escapeCode(code: number): string {
  const char = String.fromCharCode(code);
  return SHORT_ESCAPES[char] ?? (code >= 0x20 && code < 0x7f ? char : `\\u${code.toString(16).padStart(4, '0')}`);
}

/** Takes each byte as a character. */
export function escapeJson(text: string): string {
  return text.replace(/[^ -~]|["\\/]/g, (char) => escapeCode(char.charCodeAt(0)));
}

const SEQUENCE = /[\xc0-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf7][\x80-\xbf]{3}|[^ -~]|["\\/]/g;
const SMALLEST_CODE = [0, 0, 0x80, 0x800, 0x10000];

/** Reads UTF-8. A bad sequence is dropped if `skips`, and otherwise spoils the whole; `permissive` mends overlong ones. */
export function escapeJsonUtf8(text: string, permissive: boolean, skips: boolean): string | undefined {
  let failed = false;
  const escaped = text.replace(SEQUENCE, (bytes) => {
    let code = bytes.charCodeAt(0) & (bytes.length === 1 ? 0xff : 0x7f >> bytes.length);
    for (let at = 1; at < bytes.length; at++) code = (code << 6) | (bytes.charCodeAt(at) & 0x3f);
    const isCharacter = bytes.length === 1 ? code < 0x80 : code < 0xd800 || (code > 0xdfff && code < 0xfffe);
    if (isCharacter && (permissive || code >= SMALLEST_CODE[bytes.length]!)) return escapeCode(code);
    failed = true;
    return '';
  });
  return failed && !skips ? undefined : escaped;
}
