/** HAProxy 2.6 has no shards. */
const NO_SHARD = / shard=0\b/g;

/** Hides the addresses and the remaining times in the output of `show table`. */
export function hideVolatile(text) {
  return text
    .replace(NO_SHARD, '')
    .replace(/^0x[\da-f]+:/gm, 'ADDRESS:')
    .replace(/ exp=[1-9]\d*/g, ' exp=N');
}

/** The entries of a table, as `{key: {use, exp, gpc0, …}}`. Rates lose their period, and numbers are numbers. */
export async function entriesOf(proxy, table) {
  const lines = (await proxy.command(`show table ${table}`)).split('\n').filter((line) => line.startsWith('0x'));
  const parse = (line) =>
    [...line.replace(NO_SHARD, '').matchAll(/(\w+)(?:\(\d+\))?=(\S*)/g)].map(([, name, value]) => [
      name,
      /^-?\d+$/.test(value) ? Number(value) : value,
    ]);
  return Object.fromEntries(
    lines.map((line) => Object.fromEntries(parse(line))).map(({ key, ...values }) => [key, values]),
  );
}
