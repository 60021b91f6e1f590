import { stat } from 'node:fs/promises';
import { type Data, DataType, type RecordBatch, RecordBatchReader } from 'apache-arrow';
import { BucketlineError, failure, messageOf, throwIfStopped } from '../../common/errors.js';
import { ArrowShredder } from '../../table/arrow/leaves.js';
import { nodeOf, storedFieldOf, UnsupportedTypeError } from '../../table/arrow/types.js';
import type { Batch } from '../../table/batch.js';
import type { Conversion, InputFile } from '../input/input-file.js';
import { writeTemporary } from '../parquet/temporary.js';
import { readMessages } from './messages.js';

const GROUP_BYTES = 4_000_000;
const GROUP_ROWS = 32_768;
const CAST_IT = 'Cast that column to another type, or leave it out, when you write the file.';
/** By their numbers in Arrow's Schema.fbs. */
const UNREAD_TYPES: Record<string, string> = { 22: 'run_end_encoded', 25: 'list_view', 26: 'large_list_view' };

function inColumn<Result>(file: InputFile, name: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw error instanceof UnsupportedTypeError
      ? failure(`${file.name}: the column "${name}" has ${error.message}.`, CAST_IT)
      : error;
  }
}

/** The categories of an ordered dictionary of text, whose order would otherwise be lost. */
function categoriesOf({ type, dictionary }: Data): string[] | undefined {
  if (!DataType.isDictionary(type) || !type.isOrdered || !/Utf8/.test(String(type.dictionary))) return undefined;
  return [...(dictionary ?? [])].flatMap((text) => (text === null ? [] : Buffer.from(text).toString('latin1')));
}

/** Parquet keeps the order of categories only for text. */
function losesOrder({ type, dictionary }: Data): boolean {
  if (!DataType.isDictionary(type) || !type.isOrdered || /Utf8/.test(String(type.dictionary))) return false;
  return [...(dictionary ?? [])].some((value, at, all) => at > 0 && value < all[at - 1]);
}

function explain(file: InputFile, rows: number, error: unknown): BucketlineError {
  if (error instanceof BucketlineError) return error;
  const type = UNREAD_TYPES[/^Unrecognized type.*\((\d+)\)/.exec(messageOf(error))?.[1] ?? ''];
  if (type)
    return failure(`${file.name} has a column of the Arrow type ${type}, which cannot be read.`, CAST_IT, error);
  const message = `${file.name} is cut short, damaged or not Arrow IPC${rows > 0 ? ` after row ${rows}` : ''}: ${messageOf(error)}.`;
  return failure(message, 'Copy or write it again.', error);
}

export async function convertArrow(file: InputFile, target: string, conversion: Conversion): Promise<void> {
  let rowsRead = 0;
  try {
    // Arrow's reader swallows some errors of its source, so they are kept aside.
    let sourceError: unknown;
    async function* source(): AsyncGenerator<Uint8Array> {
      try {
        yield* readMessages(file, (await stat(file.path)).size, conversion);
      } catch (error) {
        sourceError = error;
      }
    }
    const reader = await (await RecordBatchReader.from(source())).open();
    if (!reader.schema?.fields.length) throw sourceError ?? new Error('it has no columns');
    const { fields, metadata } = reader.schema;
    const columns = fields.map((field) =>
      inColumn(file, field.name, () => ({ node: nodeOf(field), arrowField: storedFieldOf(field) })),
    );
    const makers = fields.map(() => new ArrowShredder());

    async function* batches(): AsyncGenerator<Batch> {
      for await (const { data, numRows } of reader as AsyncIterable<RecordBatch>) {
        if (numRows === 0) continue;
        for (const { name } of fields.filter((_, index) => rowsRead === 0 && losesOrder(data.children[index])))
          conversion.onWarning?.(
            `${file.name}: the categories of "${name}" are not text, so their order is lost, and they sort by value.`,
          );
        const described = columns.map((column, index) => ({
          ...column,
          categories: categoriesOf(data.children[index]),
        }));
        const step = Math.min(GROUP_ROWS, Math.ceil((numRows * GROUP_BYTES) / (data.byteLength + 1)));
        for (let from = 0; from < numRows; from += step) {
          throwIfStopped(conversion.signal);
          const positions = Array.from({ length: Math.min(step, numRows - from) }, (_, index) => from + index);
          const leaves = columns.map(({ node }, index) =>
            inColumn(file, node.name, () => makers[index].leaves(node, data.children[index], positions)),
          );
          rowsRead += positions.length;
          yield { columns: described, leaves, rows: positions.length };
        }
      }
      if (sourceError) throw sourceError;
      // The Arrow fields go into the footer, which is written after this.
      for (const [index, maker] of makers.entries())
        if (maker.hasNullFixedList) columns[index].arrowField = storedFieldOf(fields[index], false);
    }
    const pairs = new Map([...metadata].map(([key, value]) => [key, Buffer.from(value)]));
    await writeTemporary(target, { columns, metadata: pairs, arrowMetadata: metadata }, batches());
  } catch (error) {
    throw explain(file, rowsRead, error);
  }
}
