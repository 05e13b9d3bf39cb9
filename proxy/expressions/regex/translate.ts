import { formatByte, formatSet } from './byte-set.ts';
import type { Pattern, Tree } from './tree.ts';

const ANCHORS = { start: '^', end: '$', 'word-edge': '\\b', 'no-word-edge': '\\B' };

/**
 * Rewrites a PCRE pattern over bytes for JavaScript, which lacks inline options, POSIX classes, atomic groups and
 * possessive repeats, and reads `.`, `$`, `\s` and case differently. `groupNumbers` says where each group went.
 */
export function translate({ tree, groupNames }: Pattern): { regexp: RegExp; groupNumbers: number[] } {
  const groupNumbers = [0];
  let groups = 0;
  // Letters are spelt out in both cases, but a back-reference can only ignore case by the flag.
  let flags = '';

  const write = (node: Tree): string => {
    switch (node.kind) {
      case 'byte':
        return formatByte(node.code);
      case 'set':
        return formatSet(node.set);
      case 'anchor':
        return ANCHORS[node.at];
      case 'sequence':
        return node.items.map(write).join('');
      case 'choice':
        return `(?:${node.items.map(write).join('|')})`;
      case 'repeat':
        return `(?:${write(node.body)}){${node.min},${node.max === Infinity ? '' : node.max}}${node.lazy ? '?' : ''}`;
      case 'group':
        groupNumbers[node.number] = ++groups;
        return `(${write(node.body)})`;
      case 'atomic': {
        const added = ++groups;
        return `(?=(${write(node.body)}))(?:\\${added})`;
      }
      case 'look':
        return `(?${node.behind ? '<' : ''}${node.negated ? '!' : '='}${write(node.body)})`;
      case 'reference':
        if (node.ignoreCase) flags = 'i';
        // The group may come later, so its place is filled in at the end.
        return `\\k<${typeof node.group === 'number' ? node.group : groupNames.get(node.group)}>`;
    }
  };

  const source = write(tree).replace(/\\k<([^>]+)>/g, (_, group: string) => {
    const number = groupNumbers[Number(group)];
    if (!number) throw new Error('it refers to a group that it does not have');
    return `(?:\\${number})`;
  });
  return { regexp: new RegExp(source, flags), groupNumbers };
}
