// Enriches a table in one pass: rows go to the output in order while later ones are still being asked for.

import { throwIfStopped } from '../../common/errors.js';
import type { Stamp } from '../../dataset/manifest.js';
import type { TableContent } from '../../dataset/table-output.js';
import { withColumns } from '../../formats/metadata/metadata.js';
import type { EncodedGroup } from '../../formats/parquet/chunk.js';
import { encodeBatch } from '../../formats/parquet/encode.js';
import { PartReader } from '../../formats/parquet/part-reader.js';
import { MIN_GROUP_BYTES, toRowGroups } from '../../formats/parquet/row-groups.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import type { Job } from '../../job/job.js';
import type { EnrichPlan } from '../../job/plan.js';
import type { ProgressRecorder } from '../../job/progress.js';
import type { RunStats } from '../../job/stats.js';
import { type Batch, joinSpans } from '../../table/batch.js';
import type { Column } from '../../table/columns.js';
import type { Compression } from '../../table/compression.js';
import type { EnrichContext } from './executor.js';
import { heldColumns, type OrderedGroup, OrderedResults } from './ordered-results.js';
import { startStamp } from './previous-results.js';
import type { InputBatch } from './read-input.js';
import { explainStop, removeShardState, type Work, withExecutor } from './with-executor.js';

export interface TableRequest {
  /** Chooses and orders the output's columns, from the input's and the new ones. */
  arrange(columns: readonly Column[]): Column[];
  /** What the stamp says of the job, whose type may have been inferred. */
  describe(job: Job): Pick<Stamp, 'job' | 'input'> & Partial<Stamp>;
  progress: ProgressRecorder;
  /** Rows are given as soon as they are ready, however few. */
  isEager: boolean;
  /** Is called when all rows have been given. If it throws, nothing is committed. */
  check?(): void;
  write(content: TableContent): Promise<unknown>;
}

/** Adds to ordered groups the input's columns that the plugin did not read. */
class RowAssembler {
  readonly #columns: readonly Column[];
  readonly #rest: TableReader;
  /** For each column, its position among the rest and then the held ones. */
  readonly #places: number[];
  #reader?: PartReader;

  constructor({ schema, input }: EnrichPlan, columns: readonly Column[]) {
    const held = heldColumns(schema);
    const rest = columns.filter((column) => !held.includes(column));
    this.#columns = columns;
    this.#rest = new TableReader(
      input.schema,
      rest.map((column) => input.schema.columns.indexOf(column)),
    );
    this.#places = columns.map((column) => [...rest, ...held].indexOf(column));
  }

  /** `first` has the first rows of the other columns, if they have been read. */
  async *batches(group: OrderedGroup, first?: Batch): AsyncGenerator<Batch> {
    const { slice } = group;
    const [reader, held] = await Promise.all([this.#readerOf(group), group.read()]);
    for (let from = 0; from < group.rows; ) {
      const rest = (from === 0 && first) || (await reader.read({ ...slice, from: slice.from + from }));
      const { leaves } = joinSpans([{ batch: held, from, to: from + rest.rows }]);
      yield { columns: this.#columns, leaves: this.#arrange(rest.leaves, leaves), rows: rest.rows };
      from += rest.rows;
    }
  }

  /** A group that is large enough is encoded by itself, and one that is a whole row group of the input keeps its pages. */
  async *rowGroups(group: OrderedGroup, compression: Compression | undefined): AsyncGenerator<Batch | EncodedGroup> {
    const { slice, rows } = group;
    const stored = slice.part.groups[slice.group];
    if (group.bytes + (stored.bytes * rows) / stored.rows < MIN_GROUP_BYTES) return yield* this.batches(group);
    const reader = await this.#readerOf(group);
    const rest = (await reader.copy(slice, compression)) ?? (await reader.read(slice));
    if (!Array.isArray(rest) && rest.rows < rows) return yield* this.batches(group, rest);
    const encoded = await Promise.all([
      Array.isArray(rest) ? rest : encodeBatch(rest, compression),
      group.encode(compression),
    ]);
    yield { columns: this.#arrange(...encoded), rows };
  }

  async close(): Promise<void> {
    await this.#reader?.close();
  }

  async #readerOf({ slice: { part } }: OrderedGroup): Promise<PartReader> {
    if (this.#reader?.part === part) return this.#reader;
    await this.#reader?.close();
    this.#reader = new PartReader(this.#rest, part);
    return this.#reader;
  }

  #arrange<T>(rest: readonly T[], held: readonly T[]): T[] {
    const all = [...rest, ...held];
    return this.#places.map((place) => all[place]);
  }
}

async function writeRows(
  work: Work<InputBatch>,
  context: EnrichContext,
  { arrange, describe, progress, isEager, check, write }: TableRequest,
  stats: RunStats,
): Promise<void> {
  const { job, rows, tasks } = context.plan;
  const stamp = startStamp(job, { ...describe(job), rows }, tasks[0].previous);
  const results = new OrderedResults(work, context, { stamp, progress, isEager });
  let assembler: RowAssembler | undefined;

  async function* assembled<T>(assemble: (group: OrderedGroup) => AsyncIterable<T>): AsyncGenerator<T> {
    let done = 0;
    for await (const group of results.groups()) {
      throwIfStopped(job.hooks.signal);
      yield* assemble(group);
      done += group.rows;
    }
    if (done < rows) {
      if (!job.hooks.signal?.aborted) await results.countRest();
      throw explainStop(work.executor, 0);
    }
    await removeShardState(context.plan);
    check?.();
  }

  try {
    if (!(await results.isTyped)) throw explainStop(work.executor, 0);
    const { plan } = context;
    const schema = withColumns(plan.schema.stored, arrange(plan.schema.stored.columns));
    const rowsOf = new RowAssembler(plan, schema.columns);
    assembler = rowsOf;
    await write({
      schema,
      stamp: Object.assign(stamp, describe(plan.job)),
      batches: () => assembled((group) => rowsOf.batches(group)),
      rowGroups: (compression) =>
        toRowGroups(
          assembled((group) => rowsOf.rowGroups(group, compression)),
          compression,
        ),
    });
  } finally {
    stats.addWritten(stamp);
    await results.close();
    await assembler?.close();
  }
}

/** Executes a plan that has no buckets written, and writes none. Its plugin is no table function. */
export const enrichTable = (context: EnrichContext, request: TableRequest, stats: RunStats): Promise<void> =>
  withExecutor(context, stats, (work) => writeRows(work as Work<InputBatch>, context, request, stats));
