// Under `--every-row`, a row is known by a hash of its cells and by how many equal rows come before it.

import { cacheNamespace } from '../../cache/keys.js';
import { throwIfStopped, tryOr, usageError } from '../../common/errors.js';
import { type Dataset, slicesIn } from '../../dataset/dataset.js';
import { withPartitionColumns } from '../../dataset/partitions.js';
import { readFileMeta } from '../../formats/parquet/file-meta.js';
import { readRows } from '../../formats/parquet/read-slices.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import { addedColumns } from '../../job/columns.js';
import type { EnrichPlan } from '../../job/plan.js';
import { answersBeside } from '../../job/state-paths.js';
import { putFile, readText, withSource, writeAtomically } from '../../storage/files.js';
import { TemporaryFile } from '../../storage/local/temporary-file.js';
import { dirname, join } from '../../storage/paths.js';
import type { WorkContext } from '../../storage/scratch.js';
import type { Batch } from '../../table/batch.js';
import { findColumns, nameOf } from '../../table/columns.js';
import { rowHasher } from '../../table/row-hash.js';

const DIGEST_BYTES = 16;
const ID_BYTES = DIGEST_BYTES + 4;
const CHUNK_ROWS = 50_000;
/** Equal rows are counted in passes, each over a share of the hashes that has about this many rows. */
const PASS_ROWS = 250_000;

function* chunksOf(file: TemporaryFile): Generator<[position: number, ids: Buffer]> {
  for (let at = 0; at < file.size; at += CHUNK_ROWS * ID_BYTES)
    yield [at, file.read(at, Buffer.allocUnsafeSlow(Math.min(CHUNK_ROWS * ID_BYTES, file.size - at)))];
}

function countEqualRows(file: TemporaryFile): void {
  const passes = Math.ceil(file.size / ID_BYTES / PASS_ROWS);
  for (let pass = 0; pass < passes; pass++) {
    const counts = new Map<string, number>();
    for (const [position, ids] of chunksOf(file)) {
      for (let at = 0; at < ids.length; at += ID_BYTES) {
        if (ids.readUInt32LE(at) % passes !== pass) continue;
        const digest = ids.toString('latin1', at, at + DIGEST_BYTES);
        const earlier = counts.get(digest) ?? 0;
        counts.set(digest, earlier + 1);
        ids.writeUInt32LE(earlier, at + DIGEST_BYTES);
      }
      file.write(ids, position);
    }
  }
}

/** Writes the id of each row of the batches to a file on any store. */
export async function writeRowIds(
  batches: AsyncIterable<Batch>,
  path: string,
  { signal, scratch }: WorkContext,
): Promise<string> {
  const file = new TemporaryFile(await scratch());
  try {
    for await (const batch of batches) {
      throwIfStopped(signal);
      const hashAt = rowHasher(batch);
      const ids = Buffer.alloc(batch.rows * ID_BYTES);
      for (let row = 0; row < batch.rows; row++) hashAt(row).copy(ids, row * ID_BYTES, 0, DIGEST_BYTES);
      file.write(ids);
    }
    countEqualRows(file);
    await writeAtomically(
      path,
      (function* () {
        for (const [, ids] of chunksOf(file)) yield ids;
      })(),
      dirname(path),
    );
    return path;
  } finally {
    file.close();
  }
}

/** The ids of `count` rows from `first` on, by their position among those. */
export async function readRowIds(path: string, first: number, count: number): Promise<(index: number) => string> {
  const ids = Buffer.from(await withSource(path, (source) => source.read(first * ID_BYTES, count * ID_BYTES)));
  return (index) => ids.toString('hex', index * ID_BYTES, (index + 1) * ID_BYTES);
}

const columnsFile = ({ stateFolder, job }: EnrichPlan): string =>
  join(answersBeside(stateFolder), cacheNamespace(job.plugin), 'columns.json');

/** The columns by which rows are known. They are those of the first run, so that a column that is added sends nothing. */
export async function chooseIdColumns(plan: EnrichPlan): Promise<string[]> {
  const { job, input, previousTable } = plan;
  const { spec, columns, options } = job;
  const present = input.schema.columns.map(nameOf);
  const text = options.refresh ? undefined : await readText(columnsFile(plan));
  const recorded: string[] | undefined = tryOr(() => JSON.parse(text ?? ''));
  const gone = recorded?.find((name) => !present.includes(name));
  if (gone !== undefined)
    throw usageError(
      `--every-row knows the rows that were sent by their cells, and the column "${gone}" is gone.`,
      'Put it back, or add --refresh to send every row again.',
    );
  if (recorded) return recorded;

  const { files = [], partitions = [] } = previousTable && 'files' in previousTable ? previousTable : {};
  const stored = files.length > 0 ? (await readFileMeta(files[0].path)).schema.columns : undefined;
  const earlier = stored ? withPartitionColumns(stored, partitions).map(nameOf) : present;
  const added = addedColumns(columns).map(({ name }) => name.toLowerCase());
  const isKept = (name: string): boolean =>
    present.includes(name) &&
    earlier.includes(name) &&
    !columns.drops.includes(name) &&
    !added.includes(name.toLowerCase());
  return [...new Set([...columns.reads, ...spec.rowColumns.filter(isKept)])].sort();
}

/** As `chooseIdColumns`, and holds later runs to them. */
export async function recordIdColumns(plan: EnrichPlan): Promise<string[]> {
  const names = await chooseIdColumns(plan);
  if (!plan.job.options.dryRun) await putFile(columnsFile(plan), JSON.stringify(names));
  return names;
}

export function writeIdsOfDataset(
  { schema, buckets }: Dataset,
  names: readonly string[],
  path: string,
  context: WorkContext,
): Promise<string> {
  const reader = new TableReader(schema, findColumns(schema.columns, names, '--every-row'));
  return writeRowIds(readRows(reader, { parts: [], slices: buckets.flatMap(slicesIn) }), path, context);
}

/** Gives the rows of a plan's whole input their ids, in a temporary file. */
export async function identifyRows(plan: EnrichPlan): Promise<string> {
  const { hooks, scratch } = plan.job;
  const path = join(await scratch(), 'row-ids');
  return writeIdsOfDataset(plan.input, await recordIdColumns(plan), path, { ...hooks, scratch });
}
