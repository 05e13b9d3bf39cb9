import type { ByteSet } from './byte-set.ts';

/** What a pattern means, with its options worked in. */
export type Tree =
  | { kind: 'byte'; code: number }
  | { kind: 'set'; set: ByteSet }
  | { kind: 'anchor'; at: Anchor }
  | { kind: 'sequence'; items: readonly Tree[] }
  | { kind: 'choice'; items: readonly Tree[] }
  | Repeat
  | { kind: 'group'; number: number; body: Tree }
  | { kind: 'atomic'; body: Tree }
  | Look
  | { kind: 'reference'; group: number | string; ignoreCase: boolean };

export type Anchor = 'start' | 'end' | 'word-edge' | 'no-word-edge';

export interface Repeat {
  kind: 'repeat';
  body: Tree;
  min: number;
  max: number;
  lazy: boolean;
}

export interface Look {
  kind: 'look';
  body: Tree;
  behind: boolean;
  negated: boolean;
}

export interface Pattern {
  tree: Tree;
  groupCount: number;
  /** The numbers of the groups that have names. */
  groupNames: ReadonlyMap<string, number>;
}

/** The fewest and the most bytes that a match can take. */
export function lengthOf(tree: Tree): [min: number, max: number] {
  switch (tree.kind) {
    case 'byte':
    case 'set':
      return [1, 1];
    case 'anchor':
    case 'look':
      return [0, 0];
    case 'sequence':
      return tree.items.map(lengthOf).reduce((sum, [min, max]) => [sum[0] + min, sum[1] + max], [0, 0]);
    case 'choice':
      return tree.items.map(lengthOf).reduce((all, [min, max]) => [Math.min(all[0], min), Math.max(all[1], max)]);
    case 'repeat': {
      const [min, max] = lengthOf(tree.body);
      return [min * tree.min, max && tree.max && max * tree.max];
    }
    case 'group':
    case 'atomic':
      return lengthOf(tree.body);
    case 'reference':
      return [0, Infinity];
  }
}
