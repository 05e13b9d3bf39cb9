/** Routes without a host name are copied into their listener's other names, within a budget. */
import { expect, test } from 'vitest';
import { config, problemLines, service } from '../routes/support/planning.js';
import { createSite, gateway, gatewayPlanning, prefix, route, rule, samePorts } from './support.js';

const BUDGET = config({ 'ingress-budget': '1m' });
const range = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const wide = route('wide', [
  rule(
    'a',
    range(60, (index) => prefix(`/api/v${index}`)),
  ),
]);
const named = (count, path = '/own') =>
  route('named', [rule('b', prefix(path))], { hostnames: range(count, (index) => `h${index}.test`) });

test('copies over the budget answer 503, and nothing else is closed', async () => {
  const site = await createSite('fairlead');
  const rest = [BUDGET, gateway(), wide, route('root', [rule('c')])];
  const answers = async () => [
    await site.ask('/api/v7', { host: 'h1.test' }),
    await site.ask('/api/v7', { host: 'else.test' }),
    await site.ask('/own', { host: 'h1.test' }),
    await site.ask('/else', { host: 'h1.test' }),
  ];
  expect(problemLines(await site.serve([...rest, named(10)]))).toEqual([]);
  expect(await answers()).toEqual(['a', 'a', 'b', 'c']);
  expect(problemLines(await site.serve([...rest, named(30)]))).toEqual([
    expect.stringMatching(/^wide degraded TooLarge/),
  ]);
  expect(await answers()).toEqual([503, 'a', 'b', 'c']);
});

test('the outcome follows the host names as they come and go, and a name that takes all has no copies', () => {
  const services = ['a', 'b'].flatMap((name) => service('shop', name, [{ port: 1 }]));
  const rest = [BUDGET, gateway(), samePorts(gateway()), wide, ...services];
  const state = gatewayPlanning([...rest, named(10)]);
  for (const [next, problems] of [
    [named(30), 1],
    [named(30, '/'), 0],
    [named(40), 1],
    [named(5), 0],
  ]) {
    const [plan, fresh] = [state.apply([next]), gatewayPlanning([...rest, next]).plan];
    expect(plan.problems).toHaveLength(problems);
    expect(Buffer.concat(plan.config).toString()).toBe(Buffer.concat(fresh.config).toString());
  }
});
