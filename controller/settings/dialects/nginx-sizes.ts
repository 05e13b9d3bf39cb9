import { DEFAULTS } from '../table/index.ts';
import { MAX_HEADER_SIZE } from '../table/messages.ts';
import { count, expected, size } from '../values.ts';
import { type Mapping, to } from './dialect.ts';

/** nginx needs its buffers raised long before Fairlead does, so a size only ever raises the limit. */
function raisingRequests(parse: typeof size.parse): Mapping {
  const raised: typeof parse = (text, context) =>
    Math.max(DEFAULTS.requestHeaderSize, Math.min(parse(text, context), MAX_HEADER_SIZE));
  return to('requestHeaderSize', { parse: raised }, { note: 'It only raises the limit, to at most 1m.' });
}

function raisingResponses(parse: typeof size.parse): Mapping {
  const raised = (bytes: number) => (bytes > DEFAULTS.requestHeaderSize ? Math.min(bytes, MAX_HEADER_SIZE) : undefined);
  const note = 'Up to 32k always passes. It raises the limit to at most 1m.';
  return to('responseHeaderSize', { parse: (text, context) => raised(parse(text, context)) }, { note });
}

export const headerBuffer = raisingRequests(size.parse);

export const largeHeaderBuffers = raisingRequests((text, context) => {
  const [, number = '', each = ''] =
    /^(\S+)\s+(\S+)$/.exec(text) ?? expected('a number and a size, such as 4 16k', text);
  return count.parse(number, context) * size.parse(each, context);
});

export const proxyBuffer = raisingResponses(size.parse);
export const grpcBuffer = raisingResponses((text, context) => count.parse(text, context) * 1024);
