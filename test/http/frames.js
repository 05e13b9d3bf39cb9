// HTTP/2, written and read frame by frame.
import { connect } from '../support/index.js';

export const [DATA, HEADERS, PRIORITY, RESET, SETTINGS, PUSH, PING, GOAWAY, WINDOW, CONTINUATION] = Array.from(
  { length: 10 },
  (_, type) => type,
);
export const [PROTOCOL, FLOW_CONTROL, FRAME_SIZE, REFUSED, COMPRESSION, CALM] = [1, 3, 6, 7, 9, 11];
export const u32 = (value) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex').toString('latin1');
export const frame = (type, flags, id, payload = '') =>
  u32(payload.length * 256 + type) + String.fromCharCode(flags) + u32(id) + payload;
const size = (length) => (length < 127 ? [length] : [127, ((length - 127) & 127) | 128, (length - 127) >> 7]);
export const literal = (text) => String.fromCharCode(...size(text.length)) + text;
export const block = (fields) => fields.map(([name, value]) => `\0${literal(name)}${literal(value)}`).join('');
export const start = (changes = {}) =>
  Object.entries({ ':method': 'POST', ':scheme': 'http', ':path': '/', ':authority': 'a', ...changes }).filter(
    ([, value]) => value !== undefined,
  );
export const headers = (id, fields, ends = true) => frame(HEADERS, 4 | Number(ends), id, block(fields));

/** Opens a connection, sends the preface and `bytes`, and gives `next(...types)` to wait for a frame. */
export async function speakTo(port, bytes, settings = '') {
  const wire = await connect(port);
  wire.send(`PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n${frame(SETTINGS, 0, 0, settings)}${bytes}`);
  const next = async (...types) => {
    for (;;) {
      const head = Buffer.from(await wire.read(9), 'latin1');
      const payload = Buffer.from(await wire.read(head.readUIntBE(0, 3)), 'latin1');
      const code = payload.length >= 4 ? payload.readUInt32BE(payload.length - 4) : undefined;
      if (types.includes(head[3])) return { type: head[3], flags: head[4], id: head.readUInt32BE(5), payload, code };
    }
  };
  return { wire, next };
}
