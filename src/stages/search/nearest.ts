import { failure, throwIfStopped } from '../../common/errors.js';
import { formatCount } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import { isVectorPath } from '../../formats/parquet/flat/fast-path.js';
import { vectorReader } from '../../formats/parquet/vector-chunk.js';
import type { Batch } from '../../table/batch.js';
import { nameOf } from '../../table/columns.js';
import { leafPaths } from '../../table/schema.js';
import { columnReader } from '../../table/values.js';

export interface Match {
  /** The cosine similarity. */
  score: number;
  /** Its position in the table. */
  row: number;
}

/** Some rows of the column of vectors. */
export interface Candidates {
  batch: Batch;
  rowAt(index: number): number;
}

type Vector = ArrayLike<number>;

/** Matches that wait beyond the best, between two sorts. */
const SPARE_MATCHES = 1024;

/** `query` has length 1. Two sums of each kind let the processor work on two values at once. */
function cosine(vector: Vector, query: Float64Array): number {
  let [dot0, dot1, square0, square1] = [0, 0, 0, 0];
  let at = query.length - 1;
  for (; at > 0; at -= 2) {
    const [a, b] = [vector[at], vector[at - 1]];
    dot0 += a * query[at];
    dot1 += b * query[at - 1];
    square0 += a * a;
    square1 += b * b;
  }
  if (at === 0) [dot0, square0] = [dot0 + vector[0] * query[0], square0 + vector[0] ** 2];
  return (dot0 + dot1) / Math.sqrt(square0 + square1);
}

/** Lists of plain floats are read without a copy. */
function readerOf(batch: Batch): (row: number) => Vector | null {
  const direct = isVectorPath(leafPaths(batch.columns[0].node)[0]) && vectorReader(batch.leaves[0][0]);
  return direct || (columnReader(batch, 0) as (row: number) => Vector | null);
}

/** The `top` rows that are nearest to the query, best first. Every vector is compared, and of equal ones the earlier wins. */
export async function findNearest(
  candidates: AsyncIterable<Candidates>,
  query: Float32Array,
  { top, total }: { top: number; total: number },
  { signal, onProgress }: Hooks,
): Promise<{ matches: Match[]; searched: number }> {
  const length = Math.sqrt(query.reduce((sum, value) => sum + value * value, 0));
  const unit = Float64Array.from(query, (value) => value / length);
  const matches: Match[] = [];
  let [least, searched, done] = [-Infinity, 0, 0];
  function keepBest(): void {
    matches.sort((a, b) => b.score - a.score || a.row - b.row).splice(top);
    if (matches.length === top) least = matches[top - 1].score;
  }
  for await (const { batch, rowAt } of candidates) {
    throwIfStopped(signal);
    const vectorAt = readerOf(batch);
    for (let index = 0; index < batch.rows; index++) {
      const vector = vectorAt(index);
      if (!vector?.length) continue;
      if (vector.length !== unit.length)
        throw failure(
          `The query's vector has ${unit.length} numbers, and "${nameOf(batch.columns[0])}" has ${vector.length} in row ${formatCount(rowAt(index))}.`,
          'Give the --model and the --dimensions that made the column.',
        );
      searched++;
      // A vector of zeros, or one with a NaN, has no score and is never a match.
      const score = cosine(vector, unit);
      if (score > least && matches.push({ score, row: rowAt(index) }) >= 2 * top + SPARE_MATCHES) keepBest();
    }
    done += batch.rows;
    onProgress?.({ phase: 'search', done, total });
  }
  keepBest();
  return { matches, searched };
}
