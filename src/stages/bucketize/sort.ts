import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { DataType, Float64, makeData } from 'apache-arrow';
import { countRows, partitionPoint } from '../../common/collections.js';
import { throwIfStopped } from '../../common/errors.js';
import { measuresRows } from '../../formats/parquet/encoder-version.js';
import { readFileMeta } from '../../formats/parquet/file-meta.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import { writeTemporary } from '../../formats/parquet/temporary.js';
import { remove } from '../../storage/files.js';
import {
  appendRow,
  type Batch,
  type BatchSpan,
  byteSize,
  joinSpans,
  selectColumns,
  sideBySide,
} from '../../table/batch.js';
import { WINDOW_BYTES } from '../../table/limits.js';
import { rowSizes } from '../../table/row-sizes.js';
import { scalarNode } from '../../table/schema-nodes.js';

/** Rows with a number each to sort them by. No two are equal. */
export interface Keyed {
  batch: Batch;
  keys: Float64Array;
}

export interface SortLimits {
  /** What is sorted in memory at once. */
  runBytes: number;
  /** What a merge holds of each run. */
  blockBytes: number;
  /** The runs that are merged at once, each an open file. */
  fanIn: number;
}

const LIMITS: SortLimits = { runBytes: 96 * 2 ** 20, blockBytes: 2 ** 20, fanIn: 128 };
/** What sorting adds to each row in memory, beside its key. */
const ROW_OVERHEAD = 24;
export const KEY_COLUMN = { node: scalarNode('bucketline_key', 'float64') };

interface SortContext {
  scratch(): Promise<string>;
  signal?: AbortSignal;
  limits?: SortLimits;
}

type Key = number | Uint8Array;

const compare = (a: Key, b: Key): number =>
  typeof a === 'number' ? a - (b as number) : Buffer.compare(a, b as Uint8Array);

/** A batch whose last column is its key, which is so moved and spilled with its row. */
interface Rows {
  batch: Batch;
  keys: Float64Array | Uint8Array[];
  averageBytes: number;
  sizes?: Float64Array;
}

function rowsOf(batch: Batch): Rows {
  const { leaves, rows } = batch;
  const [{ type, values, valueOffsets }] = leaves[leaves.length - 1];
  const keys = DataType.isBinary(type)
    ? Array.from({ length: rows }, (_, row) => values.subarray(valueOffsets[row], valueOffsets[row + 1]))
    : values.subarray(0, rows);
  const sizes = measuresRows() ? rowSizes(leaves.flat(), rows) : undefined;
  return { batch, keys, averageBytes: byteSize(batch) / rows, sizes };
}

/** Gathers single rows into blocks, as few spans as they allow. */
class Block {
  readonly #maxBytes: number;
  #spans: BatchSpan[] = [];
  #bytes = 0;
  #measuredBytes = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /**
   * Returns whether the block is full. Where blocks end decides the bytes of buckets, so a row counts as an average
   * one, unless sorting has brought far larger ones together.
   */
  add({ batch, averageBytes, sizes }: Rows, row: number): boolean {
    appendRow(this.#spans, batch, row);
    this.#bytes += averageBytes;
    this.#measuredBytes += sizes?.[row] ?? 0;
    return this.#bytes >= this.#maxBytes || this.#measuredBytes >= WINDOW_BYTES;
  }

  *flush(): Generator<Batch> {
    const spans = this.#spans;
    this.#spans = [];
    this.#bytes = 0;
    this.#measuredBytes = 0;
    if (spans.length > 0) yield joinSpans(spans);
  }
}

function* sortInMemory(batches: readonly Batch[], blockBytes: number): Generator<Batch> {
  const all = batches.map(rowsOf);
  const rows = countRows(batches);
  const keys: Record<number, Key> = Array.isArray(all[0]?.keys) ? [] : new Float64Array(rows);
  const owners = new Uint32Array(rows);
  const starts: number[] = [];
  let start = 0;
  for (const [index, { batch, keys: own }] of all.entries()) {
    for (let row = 0; row < batch.rows; row++) keys[start + row] = own[row];
    owners.fill(index, start, start + batch.rows);
    starts.push(start);
    start += batch.rows;
  }
  const block = new Block(blockBytes);
  for (const row of owners.map((_, index) => index).sort((a, b) => compare(keys[a], keys[b]))) {
    const owner = owners[row];
    if (block.add(all[owner], row - starts[owner])) yield* block.flush();
  }
  yield* block.flush();
}

interface Cursor extends Rows {
  rest: AsyncGenerator<Batch>;
  row: number;
}

async function* mergeRuns(paths: readonly string[], blockBytes: number): AsyncGenerator<Batch> {
  /** By their next key, the lowest last. */
  const cursors: Cursor[] = [];
  function insert(cursor: Cursor): void {
    const key = cursor.keys[cursor.row];
    const at = partitionPoint(cursors.length, (index) => compare(cursors[index].keys[cursors[index].row], key) > 0);
    cursors.splice(at, 0, cursor);
  }
  async function advance(rest: AsyncGenerator<Batch>): Promise<void> {
    const { done, value: batch } = await rest.next();
    if (!done) insert({ ...rowsOf(batch), rest, row: 0 });
  }

  const runs: AsyncGenerator<Batch>[] = [];
  try {
    for (const path of paths) {
      const part = await readFileMeta(path);
      await advance(runs[runs.push(new TableReader(part.schema).batches([part])) - 1]);
    }
    const block = new Block(blockBytes);
    for (let cursor = cursors.pop(); cursor; cursor = cursors.pop()) {
      if (block.add(cursor, cursor.row++)) yield* block.flush();
      if (cursor.row < cursor.batch.rows) insert(cursor);
      else await advance(cursor.rest);
    }
    yield* block.flush();
  } finally {
    for (const run of runs) await run.return(undefined);
    for (const path of paths) await remove(path);
  }
}

/**
 * Sorts rows by their last column, which has doubles or bytes, none null and no two equal. It works through files in
 * `scratch` when they do not fit in memory. Values are only moved.
 */
export async function* sortByLastColumn(
  source: AsyncIterable<Batch>,
  { scratch, signal, limits = LIMITS }: SortContext,
): AsyncGenerator<Batch> {
  let columns: Batch['columns'] = [];
  const runs: string[] = [];
  async function spill(blocks: Iterable<Batch> | AsyncIterable<Batch>): Promise<void> {
    throwIfStopped(signal);
    const path = join(await scratch(), `run-${randomUUID()}.parquet`);
    await writeTemporary(path, { columns, metadata: new Map() }, blocks);
    runs.push(path);
  }

  const held: Batch[] = [];
  let heldBytes = 0;
  for await (const batch of source) {
    columns = batch.columns;
    held.push(batch);
    heldBytes += byteSize(batch) + ROW_OVERHEAD * batch.rows;
    if (heldBytes < limits.runBytes) continue;
    await spill(sortInMemory(held.splice(0), limits.blockBytes));
    heldBytes = 0;
  }
  if (runs.length > 0 && held.length > 0) await spill(sortInMemory(held.splice(0), limits.blockBytes));
  while (runs.length > limits.fanIn) {
    const count = Math.min(limits.fanIn, runs.length - limits.fanIn + 1);
    await spill(mergeRuns(runs.splice(0, count), limits.blockBytes));
  }

  yield* runs.length > 0 ? mergeRuns(runs, limits.blockBytes) : sortInMemory(held, limits.blockBytes);
}

export function withKeyColumn({ batch, keys }: Keyed): Batch {
  const data = makeData({ type: new Float64(), length: batch.rows, nullCount: 0, data: keys });
  return sideBySide(batch, { columns: [KEY_COLUMN], leaves: [[data]], rows: batch.rows });
}

export function withoutKeyColumn(batch: Batch): Keyed {
  const last = batch.columns.length - 1;
  return { batch: selectColumns(batch, [...Array(last).keys()]), keys: batch.leaves[last][0].values };
}

export async function* sortByKey(source: AsyncIterable<Keyed>, context: SortContext): AsyncGenerator<Keyed> {
  let columns: Batch['columns'] = [];
  async function* withKeys(): AsyncGenerator<Batch> {
    for await (const keyed of source) {
      columns = keyed.batch.columns;
      yield withKeyColumn(keyed);
    }
  }
  for await (const block of sortByLastColumn(withKeys(), context)) {
    const { batch, keys } = withoutKeyColumn(block);
    yield { batch: { ...batch, columns }, keys };
  }
}
