import { type LeafPath, Physical, Repetition } from '../../../table/schema.js';

export const isFlat = ([leaf, ...rest]: LeafPath): boolean =>
  rest.length === 0 &&
  leaf.repetition !== Repetition.repeated &&
  leaf.physical !== Physical.fixed &&
  leaf.physical !== Physical.int96;

/** A list of floats, in three levels. */
export const isVectorPath = (path: LeafPath): boolean =>
  path.length === 3 &&
  path.every((node, depth) => (node.repetition === Repetition.repeated) === (depth === 1)) &&
  (path[2].physical === Physical.float || path[2].physical === Physical.double);

/** The 32-bit words of one value. Moving words rather than floats keeps every bit of a NaN. */
export const wordsOf = (physical: number | undefined): 1 | 2 =>
  physical === Physical.int64 || physical === Physical.double ? 2 : 1;
