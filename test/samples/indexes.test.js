import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ListFile } from '../../proxy/expressions/patterns/list-file.ts';
import { PatternList } from '../../proxy/expressions/patterns/list.ts';

const text = (most) => fc.string({ unit: fc.constantFrom('a', 'b', '/', '.'), maxLength: most });
const key = text(4).filter((each) => each !== '');
const bound = fc.integer({ min: 0, max: 40 });
const holdsWords = (delimiters) => (subject, pattern) => {
  const words = pattern.replace(new RegExp(`^[${delimiters}]+|[${delimiters}]+$`, 'g'), '');
  return (
    words !== '' && new RegExp(`(^|[${delimiters}])${words.replaceAll('.', '\\.')}($|[${delimiters}])`).test(subject)
  );
};

/** For each method: its patterns, its subjects, and what a match is, in the plainest form. */
const METHODS = {
  str: [key, text(4), (subject, pattern) => subject === pattern],
  beg: [key, text(8), (subject, pattern) => subject.startsWith(pattern)],
  end: [key, text(8), (subject, pattern) => subject.endsWith(pattern)],
  sub: [text(7).filter((each) => each.length > 3), text(12), (subject, pattern) => subject.includes(pattern)],
  dir: [key, text(10), holdsWords('/')],
  dom: [key, text(10), holdsWords('/.')],
  reg: [
    fc.tuple(fc.constantFrom('', '^'), key, fc.constantFrom('', '?', '|b$')).map((parts) => parts.join('')),
    text(6),
    (subject, pattern) => new RegExp(pattern).test(subject),
  ],
  int: [
    fc.tuple(bound, bound).map((pair) => pair.join(':')),
    bound,
    (subject, pattern) => subject >= pattern.split(':')[0] && subject <= pattern.split(':')[1],
  ],
};

test.each(Object.keys(METHODS))(
  'the index for %s finds what a scan finds, through additions and removals',
  (method) => {
    const [pattern, subject, matches] = METHODS[method];
    const edits = fc.array(fc.tuple(fc.boolean(), pattern, subject), { maxLength: 40, size: 'max' });
    const property = fc.property(fc.array(pattern, { maxLength: 150, size: 'max' }), edits, (loaded, steps) => {
      const list = new PatternList(
        'test',
        true,
        loaded.map((each, index) => ({ key: each, value: '', order: index + 1 })),
      );
      const matcher = list.matcher(method, false);
      let keys = loaded;
      for (const [adds, edited, asked] of steps) {
        const found = keys.filter((each) => matches(asked, each));
        if (method === 'beg') found.sort((a, b) => b.length - a.length);
        expect(matcher.find(asked)?.key).toBe(found[0]);
        keys = adds ? [...keys, edited] : keys.filter((each) => each !== edited);
        if (adds) list.add(edited, '');
        else list.remove(edited);
      }
    });
    fc.assert(property, { numRuns: 30 });
  },
);

test("a map's file gives the first line with the longest prefix, whatever stands around the keys", () => {
  const key = fc.stringMatching(/^[ab/]{1,5}$/);
  const line = fc.tuple(fc.constantFrom('', ' \t', '#'), key, fc.constantFrom('\n', ' \r\n', '\n\n'));
  const property = fc.property(fc.array(line, { maxLength: 80, size: 'max' }), fc.array(key), (lines, subjects) => {
    const content = lines.map(([before, each, after], index) => `${before}${each}\t v ${index}${after}`).join('');
    const list = new PatternList('test', true, () => new ListFile(content, true));
    const matcher = list.matcher('beg', false);
    const rows = lines.flatMap(([before, each], index) => (before === '#' ? [] : [[each, `v ${index}`]]));
    for (const subject of subjects) {
      const [best] = rows.filter(([each]) => subject.startsWith(each)).sort(([a], [b]) => b.length - a.length);
      expect(matcher.find(subject)?.value).toBe(best?.[1]);
      list.add(`${subject}b`, 'added');
      rows.push([`${subject}b`, 'added']);
    }
  });
  fc.assert(property, { numRuns: 60 });
});
