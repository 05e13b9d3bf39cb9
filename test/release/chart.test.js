import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { lacks, runProcess } from '../support/index.js';
import { fixture, fixturePath, lost } from './support.js';

const CHART = fileURLToPath(new URL('../../charts/fairlead', import.meta.url));

describe.skipIf(lacks('helm'))('the chart', () => {
  test.for(Object.entries(fixture('chart/objects.yaml')))('makes the same objects of %s', async ([file, released]) => {
    const values = ['defaults.yaml', file].map((name) => `--values=${fixturePath(`chart/${name}`)}`);
    const { stdout, stderr } = await runProcess('helm', ['template', 'edge', CHART, '--namespace=system', ...values]);
    expect(stderr).not.toContain('Error');
    const objects = parseAllDocuments(stdout).flatMap((document) => document.toJS() ?? []);
    for (const object of released) {
      const title = `${object.kind} ${object.metadata.name}`;
      const made = objects.filter(({ kind, metadata }) => `${kind} ${metadata.name}` === title);
      expect(lost([object], made, title)).toEqual([]);
      // A workload's selector cannot be changed, and a Service with more labels would miss the old pods in an upgrade.
      expect(made[0].spec?.selector, title).toEqual(object.spec?.selector);
    }
  });
});
