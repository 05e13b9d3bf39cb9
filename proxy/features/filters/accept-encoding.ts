import type { Headers } from '../../protocols/http/headers.ts';

/** The codings of Accept-Encoding with their weights, in the client's order. Null without that header. */
export function acceptedEncodings(headers: Headers): Map<string, number> | null {
  if (!headers.has('accept-encoding')) return null;
  const weights = new Map<string, number>();
  for (const item of headers.getAll('accept-encoding').join(',').toLowerCase().split(',')) {
    const [coding = '', ...parameters] = item.split(';').map((part) => part.trim());
    const weight = parameters.find((parameter) => parameter.startsWith('q='))?.slice(2) ?? '1';
    if (coding !== '' && !weights.has(coding)) weights.set(coding, Math.min(1, Number(weight) || 0));
  }
  return weights;
}
