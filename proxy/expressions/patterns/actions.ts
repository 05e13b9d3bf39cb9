import { type ActionKeyword, HTTP_SETS } from '../../core/action.ts';
import { Verdict } from '../../core/rule.ts';
import { compileFormat } from '../compile.ts';
import { detach } from '../text.ts';
import type { SampleWorker } from '../worker.ts';

function listAction(
  name: string,
  doc: string,
  edit: (samples: SampleWorker, list: string, key: string, value: string) => void,
): ActionKeyword {
  const hasValue = name === 'set-map';
  return {
    name,
    args: hasValue ? '(<file>) <key> <value>' : '(<file>) <key>',
    doc,
    sets: HTTP_SETS,
    suffix: 'parentheses',
    compile(args, scope, list) {
      const key = compileFormat(args.next('a key'), scope);
      const value = compileFormat(hasValue ? args.next('a value') : '', scope);
      return (stream) => {
        edit(stream.runtime.samples, list, detach(key(stream)), detach(value(stream)));
        return Verdict.Next;
      };
    },
  };
}

export const listActions: readonly ActionKeyword[] = [
  listAction(
    'add-acl',
    "Adds a pattern to an ACL's list, unless it is there.",
    (samples, list, key) => samples.has(list, key) || samples.put(list, key, ''),
  ),
  listAction('del-acl', "Removes a pattern from an ACL's list.", (samples, list, key) => samples.put(list, key, null)),
  listAction('set-map', 'Gives a key of a map a value, adding the key if need be.', (samples, list, key, value) =>
    samples.put(list, key, value),
  ),
  listAction('del-map', 'Removes a key from a map.', (samples, list, key) => samples.put(list, key, null)),
];
