// The previous output as a tier of answers. The plugin's input is computed from each of its rows, and the row's new
// cells are put under that key in a temporary store. So rows may have moved anywhere, and memory stays flat.

import { setImmediate } from 'node:timers/promises';
import { type AnswerSource, lookUpAll } from '../../cache/answer-store.js';
import { BloomFilter } from '../../cache/bloom-filter.js';
import { digestOf, prefixOf } from '../../cache/keys.js';
import { SegmentStore } from '../../cache/segment-store.js';
import type { Tier } from '../../cache/tiered-store.js';
import { countRows, sum } from '../../common/collections.js';
import { mapConcurrent } from '../../common/concurrent.js';
import { BucketlineError, messageOf, throwIfStopped, tryOr } from '../../common/errors.js';
import { encodeCells } from '../../engine/codec.js';
import type { ParquetFile } from '../../formats/parquet/file.js';
import { type FileMeta, type RowGroupSlice, slicesOf, withFile } from '../../formats/parquet/file-meta.js';
import { valueReader } from '../../formats/parquet/new-columns.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import { type Job, reusesAnswers } from '../../job/job.js';
import type { EnrichPlan } from '../../job/plan.js';
import type { RunStats } from '../../job/stats.js';
import { remove } from '../../storage/files.js';
import { displayPath, join } from '../../storage/paths.js';
import type { Batch } from '../../table/batch.js';
import { nameOf } from '../../table/columns.js';
import { columnReader, rowReader } from '../../table/values.js';
import { resultChecker } from './executors/rows.js';
import {
  findLostColumn,
  hasPreviousBuckets,
  type PreviousFiles,
  previousBuckets,
  readPreviousTable,
  usableTable,
} from './previous-files.js';
import { keysIn, readInput } from './read-input.js';
import { chooseIdColumns, readRowIds, writeRowIds } from './row-ids.js';

/** A note says why the previous output is of no use when this many inputs have no answer. */
const MANY_INPUTS = 200;
/** The cells that may wait for the store's thread. */
const UNSAVED_BYTES = 8 * 2 ** 20;

type Earlier = Omit<AnswerSource, 'close'>;
type Keyed = Array<{ key: string; index: number }>;
/** Picks the rows whose cells are worth copying. */
type Filter = (keyed: Keyed) => Promise<Keyed>;

async function unanswered(keyed: Keyed, earlier: Earlier, notBefore: number): Promise<Keyed> {
  if (!earlier.hasAnswers) return keyed;
  const left: Keyed = [];
  for await (const found of lookUpAll(earlier, keyed, notBefore))
    for (const [item, hit] of found) if (!hit) left.push(item);
  return left;
}

/** When the tasks are a small part of the table, as those of one shard are, only the cells that they need are copied. */
async function chooseFilter(plan: EnrichPlan, earlier: Earlier): Promise<Filter> {
  const { job, tasks, schema, manifest } = plan;
  const { notBefore } = job.settings;
  const isFew = 2 * sum(tasks, ({ entry }) => entry.rows) < countRows(manifest.buckets);
  if (!isFew || job.settings.keyByRow) return (keyed) => unanswered(keyed, earlier, notBefore);
  const wanted = new BloomFilter();
  for await (const { rows } of readInput(tasks, schema))
    for await (const keyed of keysIn(job, rows))
      for (const { key } of await unanswered(keyed, earlier, notBefore)) wanted.add(prefixOf(digestOf('', key)));
  return async (keyed) => keyed.filter(({ key }) => wanted.mayContain(prefixOf(digestOf('', key))));
}

/** Undefined if the file lacks one of the columns. */
function readerOf({ schema }: FileMeta, names: readonly string[]): TableReader | undefined {
  const positions = names.map((name) => schema.columns.findIndex((column) => nameOf(column) === name));
  return positions.includes(-1) ? undefined : new TableReader(schema, positions);
}

const read = (table: TableReader, file: ParquetFile, slice: RowGroupSlice): Promise<Batch> =>
  table.readFrom(table.readerOf(slice.part, file), slice);

async function identifyPreviousRows(plan: EnrichPlan, parts: readonly FileMeta[]): Promise<string | undefined> {
  const reader = readerOf(parts[0], await chooseIdColumns(plan));
  const { hooks, scratch } = plan.job;
  return reader && writeRowIds(reader.batches(parts), join(await scratch(), 'row-ids'), { ...hooks, scratch });
}

/** Gives undefined in place of an error about damage. A file that cannot be read just now must not be paid for again. */
type Tolerate = <T>(reading: Promise<T>) => Promise<T | undefined>;

function tolerator({ hooks, spec }: Job): Tolerate {
  let hasWarned = false;
  return (reading) =>
    reading.catch((error: unknown) => {
      const problem = /is damaged|is cut short|changed (during|while)/.exec(messageOf(error))?.[0];
      if (!(error instanceof BucketlineError) || !problem) throw error;
      // Another shard has replaced the file, and kept a copy.
      if (hasWarned || (spec.shard.count > 1 && problem.startsWith('changed'))) return undefined;
      hooks.onWarning?.(`${error.message} The answers that only that part has are asked for again.`);
      hasWarned = true;
      return undefined;
    });
}

interface Copying {
  plan: EnrichPlan;
  filter: Filter;
  tolerate: Tolerate;
  store: SegmentStore;
}

async function copyCells(files: PreviousFiles, { plan, filter, tolerate, store }: Copying): Promise<void> {
  const { parts, stamp, isOfPriorJob } = files;
  const { job } = plan;
  const { reads, results, errorColumn } = job.columns;
  const [inputs, errors, cells] = [reads, [errorColumn as string], results.map(({ name }) => name)].map((names) =>
    parts.length > 0 ? readerOf(parts[0], names) : undefined,
  );
  if (!inputs || !errors || !cells) return;
  // Damage here stops the run, since it would have every row sent again.
  const rowIds = job.settings.keyByRow ? await identifyPreviousRows(plan, parts) : undefined;
  if (job.settings.keyByRow && !rowIds) return;
  // A stamp counts the rows whose text was cut, and does not say which they are.
  const truncatedShare = stamp.truncated / Math.max(1, stamp.rows - stamp.skipped - stamp.failed);
  const check = resultChecker(plan);
  let [rowsRead, rowsCopied] = [0, 0];
  const saves: Array<{ saved: Promise<void>; bytes: number }> = [];

  const readSlice = async (file: ParquetFile, slice: RowGroupSlice, firstRow: number) => {
    const batch = await read(inputs, file, slice);
    const errorAt = stamp.failed > 0 ? columnReader(await read(errors, file, slice), 0) : undefined;
    const rowId = rowIds ? await readRowIds(rowIds, firstRow, batch.rows) : undefined;
    const rows = { bucket: '', bucketId: '', start: 0, length: batch.rows, row: rowReader(batch), rowId };
    return { slice, keys: keysIn(job, rows, errorAt && ((index) => errorAt(index) === null)) };
  };

  const copySlice = async (
    file: ParquetFile,
    { slice, keys }: Awaited<ReturnType<typeof readSlice>>,
  ): Promise<void> => {
    let readers: Array<(row: number) => unknown> = [];
    for await (const all of keys) {
      const keyed = await filter(all);
      if (keyed.length === 0) continue;
      if (readers.length === 0)
        readers = await read(cells, file, slice).then((batch) =>
          results.map((_, column) => valueReader(batch, column)),
        );
      const [fitting, encoded]: [string[], Uint8Array[]] = [[], []];
      let bytes = 0;
      for (const { key, index } of keyed) {
        const stored = readers.map((valueAt) => valueAt(index));
        const values = stored[0] !== null && job.plugin.correctCells ? job.plugin.correctCells(stored) : stored;
        if (values[0] instanceof Float32Array) job.plugin.vectorLength?.checkStored(values[0].length);
        if (isOfPriorJob && !job.plugin.priorSettings?.holds(values)) continue;
        // Delta has other types for some columns.
        if (!tryOr(() => check?.(values))) continue;
        const row = encodeCells(
          values,
          Math.round(rowsCopied * truncatedShare) < Math.round(++rowsCopied * truncatedShare),
        );
        fitting.push(key);
        encoded.push(row);
        bytes += key.length + row.length;
      }
      const saved = store.save(fitting, encoded, stamp.oldestAnswer as number);
      saved.catch(() => {});
      saves.push({ saved, bytes });
      // So that the store's thread gets them now, and works while the next are read.
      await setImmediate();
      while (sum(saves, ({ bytes }) => bytes) > UNSAVED_BYTES) await saves.shift()?.saved;
    }
  };

  const copyFile = async (file: ParquetFile, part: FileMeta, firstRow: number): Promise<void> => {
    let end = firstRow;
    const slices = mapConcurrent(slicesOf(part), 2, (slice) => {
      end += slice.to - slice.from;
      return tolerate(readSlice(file, slice, end - (slice.to - slice.from)));
    });
    for await (const slice of slices) {
      throwIfStopped(job.hooks.signal);
      if (slice) await tolerate(copySlice(file, slice));
    }
  };

  for (const part of parts) {
    await tolerate(withFile(part, (file) => copyFile(file, part, rowsRead)));
    rowsRead += part.rows;
  }
  await Promise.all(saves.map(({ saved }) => saved));
}

async function openCells(plan: EnrichPlan, hasBuckets: boolean, earlier: Earlier): Promise<AnswerSource> {
  const folder = await plan.job.scratch();
  const store = await SegmentStore.openTemporary(folder);
  const close = (): Promise<void> => store.close().then(() => remove(folder));
  try {
    const copying = { plan, store, filter: await chooseFilter(plan, earlier), tolerate: tolerator(plan.job) };
    const table = usableTable(plan);
    if (table) await copyCells(await readPreviousTable(table, plan.job), copying);
    if (hasBuckets) for await (const files of previousBuckets(plan)) await copyCells(files, copying);
    await store.freeze();
  } catch (error) {
    await close();
    throw error;
  }
  return {
    hasAnswers: true,
    async lookUp(keys, notBefore) {
      const hits = await store.lookUp(keys, notBefore);
      for (const hit of hits) if (hit) hit.isCells = true;
      return hits;
    },
    close,
  };
}

/** A tier with no answers, which says why once many are missing. With a cache that has some, the output is not needed. */
function explain(name: string, problem: string, { job }: EnrichPlan, earlier: Earlier): AnswerSource {
  let missed = earlier.hasAnswers ? Infinity : 0;
  return {
    hasAnswers: false,
    async lookUp(keys) {
      if (missed < MANY_INPUTS && missed + keys.length >= MANY_INPUTS)
        job.hooks.onNote?.(`The answers in ${name} cannot be used again: ${problem}.`);
      missed += keys.length;
      return keys.map(() => undefined);
    },
    close: async () => {},
  };
}

/** Call before a bucket is written. The output is read only if the other tiers lack an answer. */
export async function previousOutputTiers(plan: EnrichPlan, stats: RunStats): Promise<Tier[]> {
  const { job, tasks, previousTable, path } = plan;
  // Rows that failed in the very same table are all that is left to do.
  if (!reusesAnswers(job) || job.plugin.readsFiles || tasks.every((task) => task.previous)) return [];
  const hasBuckets = await hasPreviousBuckets(plan);
  const hasFiles = hasBuckets || !!usableTable(plan);
  const lost = hasFiles ? findLostColumn(job) : undefined;
  if (hasFiles && !lost)
    return [
      {
        opensOn: 'miss',
        open: (earlier) =>
          stats.whileWaitingFor('the previous output to be read', openCells(plan, hasBuckets, earlier)),
      },
    ];
  const problem = lost ?? (previousTable && 'problem' in previousTable ? previousTable.problem : undefined);
  if (!problem || job.options.refresh || job.spec.shard.index > 0) return [];
  return [
    {
      opensOn: 'miss',
      open: async (earlier) => explain(previousTable?.name ?? displayPath(path), problem, plan, earlier),
    },
  ];
}
