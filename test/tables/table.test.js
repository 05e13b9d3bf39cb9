import { expect, test } from 'vitest';
import { clock } from '../../proxy/io/clock.ts';
import { fieldOf, Layout } from '../../proxy/features/tables/layout.ts';
import { Table } from '../../proxy/features/tables/table.ts';
import { addValue, readValue } from '../../proxy/features/tables/values.ts';

const layout = new Layout([{ type: 'http_req_rate', length: 1, period: 1000 }]);
const rate = layout.find(fieldOf('http_req_rate'));

test('a rate fades out over the period that follows its own', () => {
  const values = layout.blank.slice();
  const start = clock.now;
  const at = (time) => ((clock.now = start + time), readValue(values, rate));
  addValue(values, rate, 100);
  expect([0, 1000, 1250].map(at)).toEqual([100, 100, 75]);
  addValue(values, rate, 10);
  expect([1250, 1500, 2000, 2500, 3001].map(at)).toEqual([85, 60, 10, 5, 0]);
});

test('a table stays within its size, and evicts neither a tracked entry nor a recent one', () => {
  const table = new Table({ size: 3, expire: 0, purge: true }, layout);
  table.hold(table.obtain('tracked'), 1);
  for (let count = 0; count < 1000; count++) for (const key of [`once ${count}`, 'often']) table.obtain(key);
  expect([...table.entries.keys()].toSorted()).toEqual(['often', 'once 999', 'tracked']);
  for (const key of ['often', 'once 999']) table.hold(table.get(key), 1);
  expect(table.obtain('one too many')).toBeUndefined();
});

test('expired entries behind a tracked one are freed', () => {
  const table = new Table({ size: 10, expire: 100, purge: false }, layout);
  table.hold(table.obtain('tracked'), 1);
  table.obtain('plain');
  clock.now += 100;
  expect(table.used).toBe(1);
  table.retire();
});
