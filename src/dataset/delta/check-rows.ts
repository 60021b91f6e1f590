// Holds rows to a table's constraints as they are written, so that a job stops at the first row group that breaks one.
import { join } from 'node:path';
import { failure, throwIfStopped } from '../../common/errors.js';
import { clip } from '../../common/text.js';
import type { EncodedGroup } from '../../formats/parquet/chunk.js';
import { decodeColumns } from '../../formats/parquet/encode.js';
import { writeTemporary } from '../../formats/parquet/temporary.js';
import { duckdbMessage, sqlName, sqlText, withDuckDb } from '../../formats/sql/duckdb.js';
import type { WorkContext } from '../../storage/scratch.js';
import type { Batch } from '../../table/batch.js';
import { type Column, nameOf } from '../../table/columns.js';
import type { Constraint } from './constraints.js';
import { WRITE_ELSEWHERE } from './writer-features.js';

interface Checking extends WorkContext {
  table: string;
  constraints: readonly Constraint[];
  columns: readonly Column[];
}

/** Calls `use` with the same row groups, each of which has met the constraints by the time that it comes. */
export async function withCheckedRows<T>(
  groups: AsyncIterable<EncodedGroup>,
  { table, constraints, columns, scratch, signal }: Checking,
  use: (checked: AsyncIterable<EncodedGroup>) => Promise<T>,
): Promise<T> {
  if (constraints.length === 0) return use(groups);
  const names = new Set(constraints.flatMap((constraint) => constraint.columns));
  // A file needs a column.
  const read = <Item>(all: readonly Item[]): Item[] =>
    all.filter((_, at) => (names.size > 0 ? names.has(nameOf(columns[at])) : at === 0));
  const folder = await scratch();
  const file = join(folder, 'rows.parquet');

  return withDuckDb(folder, signal, async (duckdb) => {
    await duckdb.run('SET enable_external_file_cache = false');
    async function findBreach({ label, sql, columns: shown }: Constraint): Promise<unknown[] | undefined> {
      const values = ['1', ...shown.map((name) => `${sqlName(name)}::VARCHAR`)];
      const source = `read_parquet(${sqlText(file)}, hive_partitioning = false) AS input`;
      try {
        const query = await duckdb.prepare(`SELECT ${values} FROM ${source} WHERE (${sql}) IS NOT TRUE LIMIT 1`);
        return (await query.runAndReadAll()).getRows()[0]?.slice(1);
      } catch (error) {
        throwIfStopped(signal);
        throw failure(`${table} has ${label}, which cannot be checked: ${duckdbMessage(error)}`, WRITE_ELSEWHERE);
      }
    }
    async function check(batches: Batch[]): Promise<void> {
      await writeTemporary(file, { columns: read(columns), metadata: new Map() }, batches, { forSql: true });
      for (const constraint of constraints) {
        const values = await findBreach(constraint);
        if (!values) continue;
        const row = constraint.columns.map((name, at) => `${name} = ${clip(String(values[at]), 60)}`).join(', ');
        throw failure(
          `${table} has ${constraint.label}, which a new row does not meet${row && `: ${row}`}.`,
          'Leave such rows out with --where, or change the constraint. A null result does not meet it either.',
        );
      }
    }
    async function* checked(): AsyncGenerator<EncodedGroup> {
      for await (const group of groups) {
        await check([await decodeColumns(read(columns), read(group.columns), group.rows)]);
        yield group;
      }
    }
    // First with no rows, so that one which cannot be checked shows before any are made.
    await check([]);
    return use(checked());
  });
}
