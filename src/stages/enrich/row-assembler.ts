import { withColumns } from '../../formats/metadata/metadata.js';
import type { EncodedGroup } from '../../formats/parquet/chunk.js';
import { encodeBatch } from '../../formats/parquet/encode.js';
import type { RowGroupSlice } from '../../formats/parquet/file-meta.js';
import { PartReader } from '../../formats/parquet/part-reader.js';
import { MIN_GROUP_BYTES } from '../../formats/parquet/row-groups.js';
import { TableReader } from '../../formats/parquet/table-reader.js';
import type { EnrichPlan } from '../../job/plan.js';
import { type Batch, joinSpans } from '../../table/batch.js';
import type { Column, TableSchema } from '../../table/columns.js';
import type { Compression } from '../../table/compression.js';
import { heldColumns, type OrderedGroup } from './ordered-results.js';

/** Chooses and orders the output's columns, from the input's and the new ones. */
export type Arrange = (columns: readonly Column[]) => Column[];

/** Adds to ordered groups the input's columns that the plugin did not read. */
export class RowAssembler {
  readonly schema: TableSchema;
  readonly #rest: TableReader;
  /** For each column, its position among the rest and then the held ones. */
  readonly #places: number[];
  #reader?: PartReader;

  constructor({ schema, input }: EnrichPlan, arrange: Arrange) {
    const columns = arrange(schema.stored.columns);
    const held = heldColumns(schema);
    const rest = columns.filter((column) => !held.includes(column));
    this.schema = withColumns(schema.stored, columns);
    this.#rest = new TableReader(
      input.schema,
      rest.map((column) => input.schema.columns.indexOf(column)),
    );
    this.#places = columns.map((column) => [...rest, ...held].indexOf(column));
  }

  async prefetch(slice: RowGroupSlice): Promise<void> {
    await (await this.#readerOf(slice)).prefetch(slice);
  }

  /** `first` has the first rows of the other columns, if they have been read. */
  async *batches(group: OrderedGroup, first?: Batch): AsyncGenerator<Batch> {
    const { slice } = group;
    const [reader, held] = await Promise.all([this.#readerOf(slice), group.read()]);
    for (let from = 0; from < group.rows; ) {
      const rest = (from === 0 && first) || (await reader.read({ ...slice, from: slice.from + from }));
      const { leaves } = joinSpans([{ batch: held, from, to: from + rest.rows }]);
      yield { columns: this.schema.columns, leaves: this.#arrange(rest.leaves, leaves), rows: rest.rows };
      from += rest.rows;
    }
  }

  /** A group that is large enough is encoded by itself, and one that is a whole row group of the input keeps its pages. */
  async *rowGroups(group: OrderedGroup, compression: Compression | undefined): AsyncGenerator<Batch | EncodedGroup> {
    const { slice, rows } = group;
    const stored = slice.part.groups[slice.group];
    if (group.bytes + (stored.bytes * rows) / stored.rows < MIN_GROUP_BYTES) return yield* this.batches(group);
    const reader = await this.#readerOf(slice);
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

  async #readerOf({ part }: RowGroupSlice): Promise<PartReader> {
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
