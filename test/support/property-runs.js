/** Options for `fc.assert`: seeded and quick, unless `npm run fuzz` asks for a new seed and more runs. */
export function runs(count) {
  return { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: Math.ceil(count * Number(process.env.FUZZ_SCALE ?? 1)) };
}
