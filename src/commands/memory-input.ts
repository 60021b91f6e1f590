// Rows that a caller of the library has in memory become a temporary file, which is then read as any input is.

import { writeFile } from 'node:fs/promises';
import { type Table, tableToIPC } from 'apache-arrow';
import { messageOf, usageError } from '../common/errors.js';
import { writeTemporary } from '../formats/parquet/temporary.js';
import { TypeInferrer } from '../plugins/fn/results/infer-type.js';
import { isRecord, toPlainData } from '../plugins/fn/results/plain-data.js';
import { ResultType } from '../plugins/fn/results/result-type.js';
import { join } from '../storage/paths.js';
import { withScratch } from '../storage/scratch.js';
import type { Batch } from '../table/batch.js';

const GROUP_ROWS = 8192;

function toRow(given: unknown, index: number): object {
  try {
    const row = toPlainData(given);
    if (isRecord(row)) return row;
    throw new Error('It is not an object.');
  } catch (error) {
    const problem = messageOf(error).replace('The result', 'It');
    throw usageError(
      `Row ${index} of the input cannot be stored. ${problem}`,
      'Give an object of plain data for each row.',
    );
  }
}

async function writeRows(given: readonly unknown[], path: string): Promise<void> {
  const inferrer = new TypeInferrer({ isJson: true });
  for (const [index, row] of given.entries()) inferrer.add(toRow(row, index));
  const field = inferrer.field('row');
  if (!field.type.children?.length)
    throw usageError('The rows of the input have no columns.', 'Give each some properties.');
  const type = new ResultType(field, { spread: 'as-returned' }, false);
  function* batches(): Generator<Batch> {
    for (let from = 0; from < given.length; from += GROUP_ROWS) {
      const errors = new Map<number, string>();
      const batch = type.batchOf({ values: given.slice(from, from + GROUP_ROWS).map(toRow) }, errors);
      for (const [row, error] of errors)
        throw usageError(
          error.replace('the result', `row ${from + row} of the input`),
          'Give each column values of one type, or give an Arrow table.',
        );
      yield batch;
    }
  }
  await writeTemporary(path, { columns: type.columns, metadata: new Map() }, batches());
}

/** Gives `use` the path of a file with these rows, or with this Arrow table. */
export function withInputFile<T>(input: readonly unknown[] | Table, use: (path: string) => Promise<T>): Promise<T> {
  return withScratch(async (scratch) => {
    const path = join(await scratch(), 'rows');
    if (Array.isArray(input)) await writeRows(input, path);
    else await writeFile(path, tableToIPC(input as Table, 'file'));
    return use(path);
  });
}
