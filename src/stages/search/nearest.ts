import { failure, throwIfStopped } from '../../common/errors.js';
import { formatCount } from '../../common/format.js';
import { isVectorPath } from '../../formats/parquet/flat/fast-path.js';
import { freeVectors, vectorReader } from '../../formats/parquet/vector-chunk.js';
import type { Batch } from '../../table/batch.js';
import { nameOf } from '../../table/columns.js';
import { leafPaths } from '../../table/schema.js';
import { columnReader } from '../../table/values.js';
import { compareWith } from './cosine.js';

export interface Match {
  /** The cosine similarity. */
  score: number;
  /** Its position in the table. */
  row: number;
}

/** Some rows of the column of vectors, which are freed once they have been compared. */
export interface Candidates {
  batch: Batch;
  rowAt(index: number): number;
}

export interface Query {
  vector: Float32Array;
  top: number;
}

type Vector = ArrayLike<number>;

/** Matches that wait beyond the best, between two sorts. */
const SPARE_MATCHES = 64;

export interface Nearest {
  /** Best first. Of equal ones, the earlier row is the better. */
  matches: Match[];
  searched: number;
}

export const bestOf = (matches: Match[], top: number): Match[] =>
  matches.sort((a, b) => b.score - a.score || a.row - b.row).slice(0, top);

/** Compares every vector with the query. `onRows` is told how many more rows are done. */
export async function findNearest(
  candidates: AsyncIterable<Candidates>,
  { vector: query, top }: Query,
  { signal, onRows }: { signal?: AbortSignal; onRows?(rows: number): void } = {},
): Promise<Nearest> {
  const scoreOf = compareWith(query);
  let matches: Match[] = [];
  let [least, searched] = [-Infinity, 0];
  function keepBest(): void {
    matches = bestOf(matches, top);
    if (matches.length === top) least = matches[top - 1].score;
  }
  for await (const { batch, rowAt } of candidates) {
    throwIfStopped(signal);
    const [[data]] = batch.leaves;
    const withoutCopy = isVectorPath(leafPaths(batch.columns[0].node)[0]) && vectorReader(data);
    const vectorAt = withoutCopy || (columnReader(batch, 0) as (row: number) => Vector | null);
    for (let index = 0; index < batch.rows; index++) {
      const vector = vectorAt(index);
      if (!vector?.length) continue;
      if (vector.length !== query.length)
        throw failure(
          `The query's vector has ${query.length} numbers, and "${nameOf(batch.columns[0])}" has ${vector.length} in row ${formatCount(rowAt(index))}.`,
          'Give the --model and the --dimensions that made the column.',
        );
      searched++;
      // A vector of zeros, or one with a NaN, has no score and is never a match.
      const score = scoreOf(vector, least);
      if (score > least && matches.push({ score, row: rowAt(index) }) >= 2 * top + SPARE_MATCHES) keepBest();
    }
    if (withoutCopy) freeVectors(data);
    onRows?.(batch.rows);
  }
  keepBest();
  return { matches, searched };
}
