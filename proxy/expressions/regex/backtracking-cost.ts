import type { ByteSet } from './byte-set.ts';
import { lengthOf, type Tree } from './tree.ts';

/** A backtracking engine tries at most about `factor × length ^ degree` paths. */
interface Paths {
  factor: number;
  degree: number;
}

/** A few milliseconds of V8's engine. */
const AFFORDABLE_STEPS = 4_000_000;
const ONE_PATH: Paths = { factor: 1, degree: 0 };

/** The longest input on which backtracking is sure to be quick. It errs on the short side. */
export function longestSafeInput(tree: Tree): number {
  const { factor, degree } = pathsOf(tree, 0n);
  const exponent = degree + Number(lengthOf(tree)[1] === Infinity || hasLongLook(tree)) + Number(!isAnchored(tree));
  const room = AFFORDABLE_STEPS / factor;
  return room < 1 || degree === Infinity ? 0 : exponent === 0 ? Infinity : Math.floor(room ** (1 / exponent));
}

function childrenOf(tree: Tree): readonly Tree[] {
  return 'items' in tree ? tree.items : 'body' in tree ? [tree.body] : [];
}

function isAnchored(tree: Tree): boolean {
  if (tree.kind === 'choice') return tree.items.every(isAnchored);
  if (tree.kind === 'sequence' || tree.kind === 'group') return childrenOf(tree).slice(0, 1).some(isAnchored);
  return tree.kind === 'anchor' && tree.at === 'start';
}

function hasLongLook(tree: Tree): boolean {
  return (tree.kind === 'look' && lengthOf(tree.body)[1] === Infinity) || childrenOf(tree).some(hasLongLook);
}

const masks = new WeakMap<ByteSet, bigint>();

function maskOf(set: ByteSet): bigint {
  let mask = masks.get(set);
  if (mask === undefined) masks.set(set, (mask = BigInt(`0b${set.toReversed().join('')}`)));
  return mask;
}

/** The bytes that can come first, one bit each, where `follow` are those that can come after the tree. */
function firstBytes(tree: Tree, follow: bigint): bigint {
  if (tree.kind === 'byte') return 1n << BigInt(tree.code);
  if (tree.kind === 'set') return maskOf(tree.set);
  if (tree.kind === 'sequence') return tree.items.reduceRight((next, item) => firstBytes(item, next), follow);
  if (tree.kind === 'choice') return tree.items.reduce((all, item) => all | firstBytes(item, follow), 0n);
  if (tree.kind === 'repeat') return firstBytes(tree.body, follow) | (tree.min === 0 ? follow : 0n);
  return tree.kind === 'group' || tree.kind === 'atomic' ? firstBytes(tree.body, follow) : follow;
}

/** Paths multiply only where the next byte does not decide between two ways on. */
function pathsOf(tree: Tree, follow: bigint): Paths {
  if (tree.kind === 'group' || tree.kind === 'atomic') return pathsOf(tree.body, follow);
  if (tree.kind === 'look') {
    const { factor, degree } = pathsOf(tree.body, 0n);
    return { factor, degree: degree + Number(lengthOf(tree.body)[1] === Infinity) };
  }
  const total = { ...ONE_PATH };
  if (tree.kind === 'sequence') {
    for (const item of tree.items.toReversed()) {
      const { factor, degree } = pathsOf(item, follow);
      total.factor *= factor;
      total.degree += degree;
      follow = firstBytes(item, follow);
    }
  } else if (tree.kind === 'choice') {
    let [seen, mayBeEmpty] = [0n, false];
    for (const item of tree.items) {
      const [{ factor, degree }, first, isEmpty] = [
        pathsOf(item, follow),
        firstBytes(item, follow),
        lengthOf(item)[0] === 0,
      ];
      const overlaps = (seen & first) !== 0n || (isEmpty && mayBeEmpty);
      total.factor = overlaps ? total.factor + factor : Math.max(total.factor, factor);
      total.degree = Math.max(total.degree, degree);
      seen |= first;
      mayBeEmpty ||= isEmpty;
    }
  } else if (tree.kind === 'repeat') {
    const { body, min, max } = tree;
    const first = firstBytes(body, 0n);
    const round = pathsOf(body, max > 1 ? first | follow : follow);
    if (round.factor > 1) total.factor = round.factor ** max;
    if (round.degree > 0 && max > 0) total.degree = round.degree * max;
    if ((first & follow) === 0n) return total;
    if (max === Infinity) total.degree++;
    else total.factor *= max - min + 1;
  }
  return total;
}
