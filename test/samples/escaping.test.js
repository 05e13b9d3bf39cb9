import { expect, test } from 'vitest';
import { hexEscaper } from '../../proxy/io/latin1.ts';

test.each([/[ ,]/, /[ ,]/g])('what %s escapes does not depend on the text before', (unsafe) => {
  const escape = hexEscaper(unsafe, '%');
  expect(['gold plan', 'gold plan', 'a,b c', 'plain'].map(escape)).toEqual([
    'gold%20plan',
    'gold%20plan',
    'a%2Cb%20c',
    'plain',
  ]);
});
