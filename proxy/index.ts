/** All that the controller may import of the proxy. */
export { RetryLater } from './features/acme/authority.ts';
export { createKey } from './features/acme/keys.ts';
export { placeOrder } from './features/acme/order.ts';
export { type CertificateRef, certificateRef, RenewalInfo } from './features/acme/renewal-info.ts';
export { closest } from './config/suggest.ts';
export { compileLinear, type LinearRegex } from './expressions/regex/linear.ts';
export { compileRegex, substitute } from './expressions/regex/regex.ts';
export { collectGarbage, returnFreeMemory } from './io/allocator.ts';
export { murmur2 } from './protocols/hashes.ts';
export * as spop from './protocols/spop/agent.ts';
export { isOrdinaryPair } from './protocols/x509/ordinary-pair.ts';
export { type CertificateSummary, summarize } from './protocols/x509/summary.ts';
export { generateKey, issue } from './protocols/x509/issue.ts';

/** Loaded on demand, so that a controller does not carry the proxy's code in its memory. */
export async function main(argv: string[]): Promise<void> {
  await (await import('./assembly/main.ts')).main(argv);
}
