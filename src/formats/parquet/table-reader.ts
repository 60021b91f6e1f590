import { type Data, Int64, makeData } from 'apache-arrow';
import { countRows } from '../../common/collections.js';
import { failure } from '../../common/errors.js';
import { annotatedNode } from '../../table/arrow/annotate.js';
import type { Batch } from '../../table/batch.js';
import { type Column, nameOf, refuseConflicts, type TableSchema } from '../../table/columns.js';
import { CODECS, type Compression } from '../../table/compression.js';
import { batchFromValues, leafArray, TypeMismatchError } from '../../table/shred.js';
import { columnReader } from '../../table/values.js';
import type { EncodedColumn } from './chunk.js';

import { encodeBatch } from './encode.js';
import type { ParquetFile } from './file.js';
import { type FileMeta, type RowGroupSlice, reopenFile, withFile } from './file-meta.js';
import { adoptColumn } from './foreign-chunks.js';
import { ParquetReader } from './reader.js';
import { isStoredAlike } from './widen.js';

/** Where a wanted column is in a part: at `read` among those read from its file, at `made` if it is not stored, or nowhere. */
type ColumnSource = { read: number; isAlike: boolean; isSame: boolean } | { made: number } | undefined;

interface ColumnMapping {
  places: ColumnSource[];
  /** Positions in the file. */
  reads: number[];
  /** The columns there, under the part's names, which a Delta table's files need not have. */
  stored: Column[];
}

/** The position in `other` of a column of `columns`. Names can repeat, so the second `a` is matched with the second. */
export function matchColumn(columns: readonly Column[], position: number, other: readonly Column[]): number {
  const name = nameOf(columns[position]);
  let earlier = columns.slice(0, position).filter((column) => nameOf(column) === name).length;
  return other.findIndex((column) => nameOf(column) === name && earlier-- === 0);
}

const firstRowOf = ({ part, group, from }: RowGroupSlice): number => from + countRows(part.groups.slice(0, group));

/** Some rows of a column that a folder name or a range stands for. */
function unstoredValues({ schema, constants, range }: FileMeta, position: number, from: number, length: number): Data {
  if (!range || constants?.has(position))
    return leafArray(schema.columns[position].node, new Array(length).fill(constants?.get(position)));
  const data = BigInt64Array.from({ length }, (_, row) => range.start + BigInt(from + row) * range.step);
  return makeData({ type: new Int64(), length, nullCount: 0, data });
}

/** Reads chosen columns of a table from its parts, which may order them otherwise, lack some, or store them otherwise. */
export class TableReader {
  readonly columns: Column[];
  readonly #schema: TableSchema;
  readonly #positions: readonly number[];
  readonly #mappings = new Map<TableSchema, ColumnMapping>();

  constructor(schema: TableSchema, positions: readonly number[] = [...schema.columns.keys()]) {
    this.#schema = schema;
    this.#positions = positions;
    this.columns = positions.map((position) => schema.columns[position]);
    refuseConflicts(this.columns);
  }

  /** Rows `[skip, limit)` of the parts, a window at a time. */
  async *batches(parts: readonly FileMeta[], limit = Number.POSITIVE_INFINITY, skip = 0): AsyncGenerator<Batch> {
    let end = 0;
    for (const part of parts) {
      const start = end;
      end += part.rows;
      if (start >= limit) return;
      if (end <= skip) continue;
      const file = await reopenFile(part);
      try {
        let row = Math.max(0, skip - start);
        for await (const batch of this.readerOf(part, file).batches(limit - start, skip - start)) {
          yield this.#conform(part, batch, row);
          row += batch.rows;
        }
      } finally {
        await file.close();
      }
    }
  }

  read(slice: RowGroupSlice): Promise<Batch> {
    return withFile(slice.part, (file) => this.readFrom(this.readerOf(slice.part, file), slice));
  }

  /** A reader of those of these columns that another does not read. */
  without({ columns }: TableReader): TableReader {
    const positions = this.#positions.filter((_, index) => !columns.includes(this.columns[index]));
    return new TableReader(this.#schema, positions);
  }

  /** These columns, from batches of the same rows that have them between them. */
  gather(batches: readonly Batch[]): Batch {
    const [columns, leaves] = [batches.flatMap((each) => each.columns), batches.flatMap((each) => each.leaves)];
    const own = this.columns.map((column) => leaves[columns.indexOf(column)]);
    return { columns: this.columns, leaves: own, rows: batches[0].rows };
  }

  /** A reader of the columns that a part's file has for these. */
  readerOf(part: FileMeta, file: ParquetFile): ParquetReader {
    return new ParquetReader(file, this.#mappingOf(part).reads);
  }

  /** `read` from a file that is open, which spares parsing its footer for each slice. */
  async readFrom(reader: ParquetReader, slice: RowGroupSlice): Promise<Batch> {
    const { part, group, from, to } = slice;
    return this.#conform(part, await reader.readGroup(group, from, to), firstRowOf(slice));
  }

  /** Whether a slice is a whole row group that stores these columns as the table does. */
  canCopy({ part, group, from, to }: RowGroupSlice): boolean {
    const isPlain = this.#mappingOf(part).places.every((place) => place && ('made' in place || place.isSame));
    return isPlain && to - from === part.groups[group].rows;
  }

  /** A slice as chunks, if it is a whole row group of ours with the wanted codec, so that its bytes can be copied. */
  async copy(slice: RowGroupSlice, compression: Compression | undefined): Promise<EncodedColumn[] | undefined> {
    const { part } = slice;
    if (!part.stampText || !this.canCopy(slice)) return undefined;
    return withFile(part, (file) => this.copyFrom(this.readerOf(part, file), slice, compression));
  }

  /** `copy` from any writer's open file, for a slice that `canCopy`. */
  async copyFrom(
    reader: ParquetReader,
    slice: RowGroupSlice,
    compression: Compression | undefined,
  ): Promise<EncodedColumn[] | undefined> {
    const { part, group, from, to } = slice;
    const { places } = this.#mappingOf(part);
    const rows = to - from;
    if (!part.stampText && (await reader.windowEnd(group, from, to)) < to) return undefined;
    const copied = await (part.stampText ? reader.copyGroup(group) : reader.copyPages(group));
    if (part.stampText && compression && copied.flat().some((chunk) => chunk.codec !== CODECS[compression]))
      return undefined;

    const constants = [...places.keys()].filter((index) => 'made' in (places[index] as object));
    const made = await encodeBatch(
      this.#conform(part, { columns: [], leaves: [], rows }, firstRowOf(slice), constants),
      compression,
    );
    const columns = places.map((place, index) => {
      if (!place || 'made' in place) return made[constants.indexOf(index)];
      const chunks = copied[place.read];
      return part.stampText ? chunks : adoptColumn(this.columns[index], chunks, rows, compression);
    });
    // Pages that cannot be decoded are left to `read`, whose error says where they are.
    return Promise.all(columns).catch(() => undefined);
  }

  #mappingOf(part: FileMeta): ColumnMapping {
    const known = this.#mappings.get(part.schema);
    if (known) return known;
    const constants = [...(part.constants?.keys() ?? [])];
    if (part.range) constants.push(part.schema.columns.length - 1);
    const mapping: ColumnMapping = { places: [], reads: [], stored: [] };
    for (const position of this.#positions) {
      const at =
        part.schema === this.#schema ? position : matchColumn(this.#schema.columns, position, part.schema.columns);
      if (at < 0 || constants.includes(at)) {
        mapping.places.push(at < 0 ? undefined : { made: at });
      } else {
        const [own, wanted] = [part.schema.columns[at], this.#schema.columns[position]];
        const isAlike = isStoredAlike(annotatedNode(own), annotatedNode(wanted));
        const read = mapping.reads.push(at - constants.filter((each) => each < at).length) - 1;
        mapping.stored.push(part.schema.columns[at]);
        // A chunk has its own order of categories.
        const isSame =
          isAlike && own.node.repetition === wanted.node.repetition && !(this.#schema.mergeId && wanted.categories);
        mapping.places.push({ read, isAlike, isSame });
      }
    }
    this.#mappings.set(part.schema, mapping);
    return mapping;
  }

  /** `row` is the place in the part of the batch's first row. */
  #conform(part: FileMeta, read: Batch, row: number, wanted: readonly number[] = [...this.columns.keys()]): Batch {
    const { places, stored } = this.#mappingOf(part);
    const { rows } = read;
    const leaves = wanted.map((index) => {
      const place = places[index];
      const column = this.columns[index];
      if (!place) return this.#rebuild(part, column, rows, () => null);
      if ('read' in place)
        return place.isAlike
          ? read.leaves[place.read]
          : this.#rebuild(part, column, rows, columnReader({ ...read, columns: stored }, place.read));
      const own = part.schema.columns[place.made];
      const constant = [unstoredValues(part, place.made, row, rows)];
      if (isStoredAlike(own.node, column.node)) return constant;
      return this.#rebuild(part, column, rows, columnReader({ columns: [own], leaves: [constant], rows }, 0));
    });
    return { columns: wanted.map((index) => this.columns[index]), leaves, rows };
  }

  #rebuild(part: FileMeta, column: Column, rows: number, valueAt: (index: number) => unknown): Batch['leaves'][number] {
    try {
      return batchFromValues([column], [Array.from({ length: rows }, (_, index) => valueAt(index))]).leaves[0];
    } catch (error) {
      if (!(error instanceof TypeMismatchError)) throw error;
      throw failure(
        `Column "${nameOf(column)}" of ${part.name} is stored unlike that of the other files: ${error.message}.`,
        'Write all files with one schema.',
      );
    }
  }
}
