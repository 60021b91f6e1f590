import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { Float64, makeData } from 'apache-arrow';
import { throwIfStopped } from '../common/errors.js';
import { remove } from '../storage/files.js';
import { type Batch, type BatchSpan, byteSize, joinSpans, selectColumns, sideBySide } from './batch.js';
import { writeTemporary } from './parquet/temporary.js';
import { scalarNode } from './parquet/types.js';
import { readPart } from './part.js';
import { PartReader } from './part-reader.js';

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
/** What sorting adds to each row in memory. */
const ROW_OVERHEAD = 32;
const KEY_COLUMN = { node: scalarNode('key', 'float64') };

// Inside this file the key is a batch's last column, so that it is moved and spilled with its row.
const keysOf = (batch: Batch): Float64Array => batch.leaves[batch.leaves.length - 1][0].values;

/** Gathers single rows into blocks, as few spans as they allow. */
class Block {
  readonly #mostBytes: number;
  #spans: BatchSpan[] = [];
  #bytes = 0;

  constructor(mostBytes: number) {
    this.#mostBytes = mostBytes;
  }

  /** Returns whether the block is full. */
  add(batch: Batch, row: number, rowBytes: number): boolean {
    const last = this.#spans[this.#spans.length - 1];
    if (last?.batch === batch && last.to === row) last.to++;
    else this.#spans.push({ batch, from: row, to: row + 1 });
    this.#bytes += rowBytes;
    return this.#bytes >= this.#mostBytes;
  }

  *flush(): Generator<Batch> {
    const spans = this.#spans;
    this.#spans = [];
    this.#bytes = 0;
    if (spans.length > 0) yield joinSpans(spans);
  }
}

const rowBytesOf = (batch: Batch): number => byteSize(batch) / batch.rows;

function* sortInMemory(batches: readonly Batch[], blockBytes: number): Generator<Batch> {
  const rows = batches.reduce((sum, batch) => sum + batch.rows, 0);
  const keys = new Float64Array(rows);
  const owners = new Uint32Array(rows);
  const starts: number[] = [];
  let start = 0;
  for (const [index, batch] of batches.entries()) {
    keys.set(keysOf(batch).subarray(0, batch.rows), start);
    owners.fill(index, start, start + batch.rows);
    starts.push(start);
    start += batch.rows;
  }
  const rowBytes = batches.map(rowBytesOf);
  const block = new Block(blockBytes);
  for (const row of owners.map((_, index) => index).sort((a, b) => keys[a] - keys[b])) {
    const owner = owners[row];
    if (block.add(batches[owner], row - starts[owner], rowBytes[owner])) yield* block.flush();
  }
  yield* block.flush();
}

interface Cursor {
  rest: AsyncGenerator<Batch>;
  batch: Batch;
  keys: Float64Array;
  rowBytes: number;
  row: number;
}

async function* mergeRuns(paths: readonly string[], blockBytes: number): AsyncGenerator<Batch> {
  /** By their next key, the lowest last. */
  const cursors: Cursor[] = [];
  function insert(cursor: Cursor): void {
    let [low, high] = [0, cursors.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (cursors[middle].keys[cursors[middle].row] > cursor.keys[cursor.row]) low = middle + 1;
      else high = middle;
    }
    cursors.splice(low, 0, cursor);
  }
  async function advance(rest: AsyncGenerator<Batch>): Promise<void> {
    const { done, value: batch } = await rest.next();
    if (!done) insert({ rest, batch, keys: keysOf(batch), rowBytes: rowBytesOf(batch), row: 0 });
  }

  const runs: AsyncGenerator<Batch>[] = [];
  try {
    for (const path of paths) {
      const part = await readPart(path);
      await advance(runs[runs.push(new PartReader(part.schema).batches([part])) - 1]);
    }
    const block = new Block(blockBytes);
    for (let cursor = cursors.pop(); cursor; cursor = cursors.pop()) {
      if (block.add(cursor.batch, cursor.row++, cursor.rowBytes)) yield* block.flush();
      if (cursor.row < cursor.batch.rows) insert(cursor);
      else await advance(cursor.rest);
    }
    yield* block.flush();
  } finally {
    for (const run of runs) await run.return(undefined);
    for (const path of paths) await remove(path);
  }
}

/** Sorts rows by their keys, through files in `scratch` when they do not fit in memory. Values are only moved. */
export async function* sortByKey(
  source: AsyncIterable<Keyed>,
  { scratch, signal, limits = LIMITS }: { scratch(): Promise<string>; signal?: AbortSignal; limits?: SortLimits },
): AsyncGenerator<Keyed> {
  let columns: Batch['columns'] = [];
  const runs: string[] = [];
  async function spill(blocks: Iterable<Batch> | AsyncIterable<Batch>): Promise<void> {
    throwIfStopped(signal);
    const path = join(await scratch(), `run-${randomUUID()}.parquet`);
    await writeTemporary(path, { columns: [...columns, KEY_COLUMN], metadata: new Map() }, blocks);
    runs.push(path);
  }

  const held: Batch[] = [];
  let heldBytes = 0;
  for await (const { batch, keys } of source) {
    columns = batch.columns;
    const data = makeData({ type: new Float64(), length: batch.rows, nullCount: 0, data: keys });
    held.push(sideBySide(batch, { columns: [KEY_COLUMN], leaves: [[data]], rows: batch.rows }));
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

  for await (const block of runs.length > 0
    ? mergeRuns(runs, limits.blockBytes)
    : sortInMemory(held, limits.blockBytes)) {
    yield { batch: { ...selectColumns(block, [...columns.keys()]), columns }, keys: keysOf(block) };
  }
}
