import { expect, test } from 'vitest';
import { lost } from './support.js';

test('additions are no loss', () => {
  expect(lost({ a: [{ b: 1 }, 2], why: '<text>' }, { a: [3, 2, { b: 1, c: 1 }], why: 'so', d: 1 })).toEqual([]);
});

test('every removal and change is named', () => {
  const released = { a: [{ b: 1 }], c: [1], d: null, e: {}, why: '<text>' };
  expect(lost(released, { a: [{ b: '1' }], c: [], e: [], why: '' })).toEqual([
    '.a[].b: was 1, is "1"',
    '.c: 1 is missing',
    '.d: was null, is undefined',
    '.e: was {}, is []',
    '.why: was "<text>", is ""',
  ]);
});
