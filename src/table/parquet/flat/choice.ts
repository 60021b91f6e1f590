import { AsyncLocalStorage } from 'node:async_hooks';
import { type LeafPath, Physical, Repetition } from '../schema.js';

// Most columns hold numbers, text or vectors. Their pages are coded in this folder, straight from and to Arrow's
// buffers, which is several times as fast as the way through the codec and its thread. The codec does all the others.

/** Counts the ways in which pages have been coded. A bucket is known by the hash of its pages. */
export const CODING = 4;

const coding = new AsyncLocalStorage<number>();

/**
 * While `work` runs, the same rows give the bytes that they gave under an earlier coding. Under 1 the codec does every
 * page, and under 2 those of vectors. Up to 3, rows are taken to be all of one size.
 */
export const withCoding = <T>(version: number, work: () => Promise<T>): Promise<T> =>
  // Once it is used, the storage slows every promise of the process.
  version >= CODING ? work() : coding.run(version, work);

const isAtLeast = (version: number): boolean => (coding.getStore() ?? version) >= version;

/** Whether rows are measured, so that a window or block of large ones is cut short. */
export const measuresRows = (): boolean => isAtLeast(4);

export const isFlat = ([leaf, ...rest]: LeafPath): boolean =>
  rest.length === 0 &&
  leaf.repetition !== Repetition.repeated &&
  leaf.physical !== Physical.fixed &&
  leaf.physical !== Physical.int96 &&
  isAtLeast(2);

/** A list of floats, in three levels. */
export const isVectorPath = (path: LeafPath): boolean =>
  path.length === 3 &&
  path.every((node, depth) => (node.repetition === Repetition.repeated) === (depth === 1)) &&
  (path[2].physical === Physical.float || path[2].physical === Physical.double) &&
  isAtLeast(3);

/** The 32-bit words of one value. Moving words rather than floats keeps every bit of a NaN. */
export const wordsOf = (physical: number | undefined): 1 | 2 =>
  physical === Physical.int64 || physical === Physical.double ? 2 : 1;
